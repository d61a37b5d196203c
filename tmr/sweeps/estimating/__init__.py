"""From the sums in the ledger to the Dataset of a sweep."""
