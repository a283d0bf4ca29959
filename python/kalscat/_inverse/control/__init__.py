"""The weight, length and accuracy of each step, and when to stop."""
