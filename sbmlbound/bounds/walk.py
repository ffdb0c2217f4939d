"""A list of states as a proof stores it."""

from typing import Any

import numpy as np

from sbmlbound.kernel.certificate.fsp.floats.rounding import Integers


def as_walk(counts: Integers) -> dict[str, Any]:
    """A walk from the zero vector, which is short if neighbours stand side by side."""
    moves = np.diff(counts, prepend=0)
    firsts = np.flatnonzero(np.append(True, (moves[:, 1:] != moves[:, :-1]).any(axis=0))[: counts.shape[1]])
    return {"moves": moves[:, firsts], "repeats": np.diff(firsts, append=counts.shape[1])}
