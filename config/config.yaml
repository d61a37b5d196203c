# The experiments of M. Redeker, "Density Classification Quality of the Traffic-majority Rules"
# (arXiv:1409.3588), with the paper's ring sizes and step limits, and more runs.
seed: 1
claims: true

sweeps:
  quality_map:
    initial: density
    eta: {start: 0, stop: 1, step: 0.02}
    ell: all
    n: 51
    max_steps: 400
    samples: 10000
  block_quality_map:
    eta: {start: 0, stop: 1, step: 0.02}
    ell: all
    n: 51
    max_steps: 400
    samples: 10000
    exact: true
  quality_by_eta:
    initial: uniform-density
    eta: {start: 0, stop: 1, step: 0.01}
    n: 51
    max_steps: 400
    samples: 100000
  block_quality_by_eta:
    initial: uniform-block
    eta: {start: 0, stop: 1, step: 0.01}
    n: 51
    max_steps: 400
    samples: 100000
    exact: true
  time_by_eta:
    eta: {start: 0.01, stop: 0.5, step: 0.01}
    ell: 10
    n: 101
    max_steps: 900
    samples: 100000
    exact: true
  time_by_ell:
    eta: 0.3
    ell: {start: 1, stop: 50, step: 1}
    n: 101
    max_steps: 900
    samples: 100000
    exact: true
  time_by_n:
    eta: 0.3
    ell: 10
    n: {start: 21, stop: 201, step: 2}
    max_steps: 900
    samples: 100000
    exact: true
  time_by_n_at_density:
    initial: block
    eta: 0.3
    density: 0.2
    n: {start: 11, stop: 201, step: 2}
    max_steps: 900
    samples: 100000
    exact: true
  time_distribution:
    eta: 0.3
    ell: [10, 45]
    n: 101
    max_steps: 900
    samples: 1000000
    histogram: 901
    exact: true
  # The model has no step limit, so this one is too high to cut runs off.
  model_validity:
    eta: {start: 0.01, stop: 0.49, step: 0.01}
    ell: {start: 1, stop: 50, step: 1}
    n: 101
    max_steps: 100000
    samples: 10000
    exact: true
  earlier_classifiers:
    rule: [gkl, two-stage, capcarrere, sipper]
    initial: uniform-density
    n: 149
    max_steps: 600
    samples: 100000

figures:
  local-recognition-quality: {kind: map, sweep: quality_map}
  local-block-recognition: {kind: map, sweep: block_quality_map}
  quality: {kind: quality, sweep: quality_by_eta}
  block-quality: {kind: quality, sweep: block_quality_by_eta}
  phases: {kind: phases, eta: 0.3, ell: 10, n: 51, steps: 60, seed: 4}
  block_samples: {kind: evolutions, eta: [0, 0.3, 0.5, 0.7, 1], ell: 10, n: 61, steps: 60, rows: 4}
  approx-epsilon: {kind: time, sweep: time_by_eta}
  approx-ell: {kind: time, sweep: time_by_ell}
  approx-n-ell: {kind: time, sweep: time_by_n}
  approx-n-density: {kind: time, sweep: time_by_n_at_density}
  time-distribution:
    kind: distribution
    sweep: time_distribution
    caption: The model fits the short block. The long one can wrap around the ring, which the model leaves out.
  model-validity: {kind: model-error, sweep: model_validity}
