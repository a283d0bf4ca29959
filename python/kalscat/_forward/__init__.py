"""The forward problem: from a medium to fields, data and their derivative."""
