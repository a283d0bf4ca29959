"""Error bars for a finished run."""
