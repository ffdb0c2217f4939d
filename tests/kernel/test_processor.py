import contextlib
import ctypes
import platform
import sys

import pytest

import sbmlbound as sb

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or platform.machine() != "x86_64", reason="the test sets a register of this processor"
)
# Bits of MXCSR, the last word of the C library's floating-point environment.
MODES = {"flush": 1 << 15, "inputs are 0": 1 << 6, "down": 1 << 13, "up": 1 << 14, "toward 0": 3 << 13}


@contextlib.contextmanager
def switched(bits):
    library, usual = ctypes.CDLL("libm.so.6"), (ctypes.c_uint32 * 8)()
    library.fegetenv(usual)
    library.fesetenv((ctypes.c_uint32 * 8)(*usual[:7], usual[7] | bits))
    try:
        yield
    finally:
        library.fesetenv(usual)


@pytest.mark.parametrize("mode", MODES)
def test_nothing_is_proved_in_another_mode(mode):
    question = {"model": sb.load("gene_switch"), "until": "P >= 5", "horizon": 20}
    bound, message = sb.mfpt(**question), "flush-to-zero" if MODES[mode] in (1 << 15, 1 << 6) else "nearest"
    with switched(MODES[mode]):
        with pytest.raises(sb.SbmlboundError, match=message):
            bound.certificate.check()
        with pytest.raises(sb.SbmlboundError, match=message):
            sb.mfpt(**question)
