"""Starts as users hold them in Python, or save them in files."""
