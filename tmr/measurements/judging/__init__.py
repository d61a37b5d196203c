"""The measurement of runs that are judged right or wrong."""
