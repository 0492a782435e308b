"""The CPU back end: one vector lane a cell."""
