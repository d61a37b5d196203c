"""What a user may ask for: the config's models, and the reader of its files."""
