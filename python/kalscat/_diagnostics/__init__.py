"""Checks before a run, and the verdict after it."""
