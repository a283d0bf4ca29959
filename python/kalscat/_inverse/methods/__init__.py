"""The three methods, as their equations."""
