"""The numba code. It is written so that every CPU gives the same numbers.

`dispatch` chooses the kernel for a point. docs/glossary.md has the terms of the whole project.
Those of this package are defined in these modules:

- `words`, `vectors`: a *word* is 64 bits, and a *vector* is eight words.
- `lanes`: a *lane* is the part of the memory that holds one run. Cells are *bit-sliced* if each
  bit of a cell belongs to another lane.
- `coins`: a *coin* is a random bit, which shows *heads* if it is 1.
- `randomness`: a *stream* is the state of a batch's random generators.

An *ending* is one integer for a run's outcome and time, as `automaton.endings` defines it.
"""
