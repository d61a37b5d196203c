"""Figures, tables, claims and the page. They read datasets, and never start a sweep."""
