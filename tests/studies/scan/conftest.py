import pytest

import sbmlbound as sb


@pytest.fixture(scope="session")
def birth_file(tmp_path_factory):
    """Births at the rate k. From X, the time to H is Erlang: its mean is (H − X)/k, and its variance (H − X)/k²."""
    path = tmp_path_factory.mktemp("models") / "birth.ant"
    path.write_text('substanceOnly species X = 0; make: => X; k; k = 3; k is "=rate"; OCT4 = 1; lower = 1')
    return path


@pytest.fixture(scope="session")
def birth(birth_file):
    return sb.load(birth_file)
