# Traffic-majority with a probability of its own for each of its two random neighbourhoods.
# The diagonal a = b is the original rule.
seed: 1

sweeps:
  own_rule:
    rule:
      name: two-sided
      #      000 001 010 011  100   101 110 111
      table: [0,  0,  0,  1, "1-a",  1,  b,  1]
    a: {start: 0.02, stop: 0.5, step: 0.02}
    b: {start: 0.02, stop: 0.5, step: 0.02}
    initial: uniform-density
    n: 51
    max_steps: 1000
    samples: 10000

figures:
  own-rule: {kind: map, sweep: own_rule}
