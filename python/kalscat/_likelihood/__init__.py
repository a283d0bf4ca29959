"""How well a medium fits the data: noise levels, outliers and the whitened residual."""
