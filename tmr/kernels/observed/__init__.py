"""The fast kernels for runs that are observed and not judged, and the sums of their counts."""
