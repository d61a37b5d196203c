"""Which points a sweep has, and which of their runs the ledger still lacks."""
