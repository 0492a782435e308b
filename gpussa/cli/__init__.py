"""The command line: argument parsing and printing alone. Heavy imports wait until a command runs."""
