"""Proof by cases over a box of counts. The check relies on this."""

import math
from collections import deque
from collections.abc import Iterable, Iterator

from sbmlbound.kernel.exact.intervals import Ranges


class Cuts:
    """The boxes that are still to be proved. Iterate over it, and `cut` each box that resists."""

    def __init__(self, ranges: Ranges) -> None:
        # With each box, how often each axis was cut on the way to it.
        self._pending: deque[tuple[Ranges, dict[str, int]]] = deque([(ranges, {})])
        self._turns: dict[str, int] = {}

    def __iter__(self) -> Iterator[Ranges]:
        while self._pending:
            box, self._turns = self._pending.popleft()
            yield box

    @property
    def finished(self) -> bool:
        return not self._pending

    def cut(self, box: Ranges, names: Iterable[str]) -> bool:
        """Put two halves in the box's place. The axes take turns, shortest first. False if none can be cut."""
        widths = {name: math.inf if (high := box[name][1]) is None else high - box[name][0] for name in names}
        choices = [(self._turns.get(name, 0), width, name) for name, width in widths.items() if width]
        if not choices:
            return False
        turns, _, name = min(choices)
        low, high = box[name]
        if high is None:
            middle = low + abs(low)
        else:
            # Rates change fastest at low counts.
            middle = math.isqrt((low + 1) * high) if 0 <= 16 * low < high - 16 else (low + high) // 2
        for half in ((low, middle), (middle + 1, high)):
            self._pending.append(({**box, name: half}, {**self._turns, name: turns + 1}))
        return True
