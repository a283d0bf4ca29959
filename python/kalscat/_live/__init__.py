"""The filter for data that arrive over time."""
