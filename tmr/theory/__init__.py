"""The paper's random-walk model, and the exact solvers.

`model` has the model. The solvers begin at `problem`, with its two kinds in `judged` and
`observed`. docs/glossary.md has the terms of the whole project. Those of the solvers are defined in
these modules:

- `chain`: a *verdict*, and the *sums* that a solver returns, with their *rows*.
  A step is a product of *factors*.
- `forwards`: the *cycle* of a sequence of rules, and a *leap* over many of its steps.
- `states`: a *state* of a chain, which is one configuration or all of its shifts.
- `sizes`: a *move* from one state to another, and a *listed* stage.
- `automaton.stages`: a *stage*, which is the update of one group of cells.
- `automaton.starts.base`: the *placement* of a kind of start, which tells where its ones lie.
"""
