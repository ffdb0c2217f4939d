"""The ranges of counts in a distribution."""

import math
from typing import NamedTuple


class Bin(NamedTuple):
    """The whole numbers from `first` to `last`. Either may be infinite."""

    first: float
    last: float

    def __str__(self) -> str:
        if self.first == -math.inf or self.last == math.inf:
            return f"≥ {self.first}" if self.last == math.inf else f"≤ {self.last}"
        return str(self.first) if self.first == self.last else f"{self.first} to {self.last}"


class Share(NamedTuple):
    """The chance of a count from `first` to `last` lies between `lower` and `upper`."""

    first: float
    last: float
    lower: float
    upper: float
