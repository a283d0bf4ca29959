"""What a driver returns, and its pictures."""
