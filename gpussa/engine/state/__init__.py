"""A cell's rows, its streams, and what a launch is given."""
