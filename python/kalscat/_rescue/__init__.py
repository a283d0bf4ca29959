"""What a driver does about a wrong minimum: search, go on from what it finds, and judge that."""

from .rescue import Rescue

__all__ = ["Rescue"]
