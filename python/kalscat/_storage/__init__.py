"""Where measurements, results, filters and checkpoints stand in a file."""
