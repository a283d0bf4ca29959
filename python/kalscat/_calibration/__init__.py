"""From what an instrument records to fields in the library's conventions."""

from .recorded import calibrate

__all__ = ["calibrate"]
