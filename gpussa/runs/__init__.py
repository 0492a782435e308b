"""The two ways to run cells: `simulate` and `Population`."""
