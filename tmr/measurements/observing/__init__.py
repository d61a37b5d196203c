"""The measurement of runs that are observed at given times, with the key `observe`."""
