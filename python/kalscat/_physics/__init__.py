"""The wave equation's solves, the one-way model, and the optics of cameras."""
