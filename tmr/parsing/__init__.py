"""From what users write to the parts of the model: numbers, paths, rules and starts."""
