"""The general kernel, which takes the points that no fast kernel knows.

It runs any list of *stages*. A stage is the update of one group of cells: see `automaton.stages`.
"""
