"""One question, asked at every point of a grid of one or two varied values."""

from sbmlbound.scanning.run import scan
from sbmlbound.scanning.table import Scan

__all__ = ["Scan", "scan"]
