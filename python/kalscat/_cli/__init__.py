"""The kalscat command."""
