import pytest

from sbmlbound.kernel.certificate.encoding import read_ranges


@pytest.mark.parametrize("name", ["@@time", "@k", ""])
def test_a_parameter_cannot_pass_for_time(name):
    assert read_ranges({"ranges": [["k", "1", "2"]]}) == (("k", 1, 2),)
    with pytest.raises(ValueError, match="reserved id"):
        read_ranges({"ranges": [[name, "1", "2"]]})
