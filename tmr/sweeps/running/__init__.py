"""Cut missing work into tasks, have them done, and store their results."""
