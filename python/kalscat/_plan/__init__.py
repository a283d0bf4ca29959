"""From a driver's options to the objects that run."""
