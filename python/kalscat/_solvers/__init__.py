"""The three methods, their step control, and the loop that they share."""
