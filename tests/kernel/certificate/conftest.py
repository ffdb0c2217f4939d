import pytest

from sbmlbound.kernel.certificate.fsp.floats.compiled import Loop


@pytest.fixture
def interpreter(monkeypatch):
    """The interpreter checks every index, which numba does not, and these chains are not worth compiling for."""
    monkeypatch.setattr(Loop, "compiled", property(lambda loop: loop._function))
