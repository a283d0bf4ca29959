"""What a finished run says about its data."""

from .review import Verdict, review

__all__ = ["Verdict", "review"]
