"""The model: the parts that define a run, and a plain simulator that others are held against."""
