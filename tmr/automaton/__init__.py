"""Rules, starting rings and the plain step: the reference for every kernel and solver."""
