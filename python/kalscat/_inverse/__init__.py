"""The inverse problem: the three drivers and the live filter."""
