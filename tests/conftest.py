import contextlib
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from sbmlbound.runtime import workers

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def shared():
    """Other people's model files, which are not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("../shared is absent")
    return folder


@pytest.fixture(params=["fresh", "forked"])
def any_worker(request, monkeypatch):
    """Runs a test through fresh interpreters, as on Windows and macOS, and through Linux's shortcut."""
    if request.param == "forked" and not workers.CAN_FORK:
        pytest.skip("only Linux forks")
    monkeypatch.setattr(workers, "CAN_FORK", request.param == "forked")
    yield request.param
    workers.SHARED.close()


@pytest.fixture
def ctrl_c_works():
    """A test runner in the background ignores the signal, and its children would too."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def needs_symlinks(tmp_path_factory):
    link = tmp_path_factory.mktemp("links") / "link"
    with contextlib.suppress(OSError):
        link.symlink_to(__file__)
    if not link.is_symlink():
        pytest.skip("Wine makes no symbolic links, and Windows only with a privilege")


@pytest.fixture
def needs_clarabel():
    pytest.importorskip("clarabel", reason="Clarabel does not load under Wine", exc_type=ImportError)
