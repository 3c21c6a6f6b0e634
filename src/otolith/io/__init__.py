"""Files in and out."""

from otolith.io.reader import read
from otolith.io.writer import write

__all__ = ["read", "write"]
