"""From what an instrument records to fields in the library's conventions."""

from .recorded import calibrate  # Old pickles of the function look for it here.

__all__ = ["calibrate"]
