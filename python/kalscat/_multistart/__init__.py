"""Other starts for a run that ended in a wrong minimum, by contrast-source inversion."""
