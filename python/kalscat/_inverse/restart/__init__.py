"""A better start for a run that ended in a wrong minimum, found with the wave equation relaxed."""
