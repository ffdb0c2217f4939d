"""Makes a rounding's direction visible. An error in the last bit hides in any interval, but one of 0.1% does not.

If every rounding points outward, then giving one of them more room can only widen what is proved.
"""

import importlib
import math
import pkgutil
import sys
from fractions import Fraction
from functools import cache

import pytest

from sbmlbound import kernel
from sbmlbound.kernel.certificate import facts
from sbmlbound.kernel.certificate.fsp.floats import rounding
from sbmlbound.kernel.errors import ProofError

ROOM = 2.0**-10
NOISE = 1e-11

_LOOSER = {
    facts.round_down: lambda value, real=facts.round_down: real(Fraction(value) - abs(Fraction(value)) / 1024),
    facts.round_up: lambda value, real=facts.round_up: real(Fraction(value) + abs(Fraction(value)) / 1024),
    rounding.widen: lambda value, error, real=rounding.widen: real(value, error + ROOM),
    rounding.exact_bounds: lambda value, error, real=rounding.exact_bounds: real(value, error + ROOM),
}


@cache
def _kernel():
    names = (module.name for module in pkgutil.walk_packages(kernel.__path__, "sbmlbound.kernel."))
    return [importlib.import_module(name) for name in names if not name.endswith(".native")]  # that one loads numba


def narrowing_roundings(prove):
    """The calls in the kernel that narrow a result of `prove()`, a list of (lower, upper), when given more room."""
    calls, loose = set(), None

    def watched(real):
        def call(*arguments):
            frame = sys._getframe(1)
            calls.add(site := (frame.f_globals["__name__"], frame.f_lineno, frame.f_lasti))
            return (_LOOSER[real] if site == loose else real)(*arguments)

        return call

    with pytest.MonkeyPatch.context() as patch:
        for module in _kernel():
            for real in _LOOSER:
                if vars(module).get(real.__name__) is real:
                    patch.setattr(module, real.__name__, watched(real))
        usual, found = prove(), []
        for loose in sorted(calls):
            try:
                if any(map(_is_narrower, prove(), usual)):
                    found.append(f"{loose[0]}, line {loose[1]}")
            except ProofError:
                continue
    return found


def _is_narrower(new, old):
    def exceeds(one, other):
        return one > other and not math.isclose(one, other, rel_tol=NOISE)

    return exceeds(new[0], old[0]) or exceeds(old[1], new[1])
