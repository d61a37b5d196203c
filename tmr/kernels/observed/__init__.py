"""The fast kernels for runs that are observed and not judged, and the sums of their counts.

They count each run's ones and its *kinks*, which are the pairs of adjacent cells that differ.
`automaton.observation` defines what is measured from those counts.
"""
