"""Checks of the data that take no solve."""
