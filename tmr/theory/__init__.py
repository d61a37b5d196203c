"""The paper's random-walk model, and the exact solvers."""
