"""What a finished run says about its data. Nothing here steers a run."""

from .review import Verdict, review

__all__ = ["Verdict", "review"]
