"""Look for the best table. The package is not named `search`, which is the function."""
