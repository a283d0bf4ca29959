"""Independent answers: series solutions and plain NumPy. Nothing here uses the core."""
