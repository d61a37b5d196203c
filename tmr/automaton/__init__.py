"""The model: the parts that define a run, and a plain simulator that all others are held against."""
