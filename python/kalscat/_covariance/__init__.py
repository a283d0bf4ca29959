"""The uncertainty of the medium, and its update by one source."""
