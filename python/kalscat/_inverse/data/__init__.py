"""The residual and the weight of each value."""
