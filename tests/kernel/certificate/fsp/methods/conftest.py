import pytest


@pytest.fixture(autouse=True)
def interpreted(interpreter):
    """For every test in this folder."""
