"""What the bounds on rounding errors assume of the processor. Any library in the process can change it."""

import sys

from sbmlbound.kernel.errors import SbmlboundError


def require_ieee_arithmetic(least: float = sys.float_info.min, unit: float = 2.0**-53) -> None:
    """The numbers are arguments, or Python would work the tests out as it compiles them."""
    if least / 4 * 4 != least:
        fault = "treats tiny numbers as 0 (flush-to-zero)"
    elif 1 + unit / 2 != 1 or 1 - unit / 4 != 1 or 1 + 1.5 * unit == 1:
        fault = "does not round to the nearest number"
    else:
        return
    raise SbmlboundError(
        f"nothing can be proved, since the processor {fault}\n"
        "A library in this process has switched that on, as one built with -ffast-math does. "
        "Ask in a process without it, such as the command line."
    )
