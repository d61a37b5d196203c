# How long Toom's rule remembers its majority, on either side of its critical noise near 0.09.
seed: 1

sweeps:
  toom:
    rule: toom
    side: [8, 16, 32, 64]
    noise: {start: 0.07, stop: 0.12, step: 0.005}
    ell: 0
    readout: memory
    max_steps: 30000
    samples: 256
    exact: false

figures:
  toom-memory: {kind: memory, sweep: toom, x: noise, width: 120}
