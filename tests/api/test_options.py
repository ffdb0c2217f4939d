import math

import pytest

import sbmlbound as sb
from sbmlbound.kernel.errors import OptionError
from sbmlbound.runtime.files import check_outputs
from sbmlbound.runtime.settings import Settings


def test_the_defaults():
    expected = Settings(rtol=0.01, time_limit=60, memory_limit=4, method="auto")
    assert Settings.of({}) == Settings.of({"rtol": None, "method": None}) == expected


def test_text_from_the_command_line_is_read():
    settings = Settings.of({"rtol": "1e-6", "time_limit": "inf", "order": "3", "solver": "CLARABEL", "cores": "1"})
    assert settings == Settings(rtol=1e-6, time_limit=math.inf, method="sdp", order=3, solver="clarabel", cores=1)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"rtol": math.nan}, "--rtol must be a finite number"),
        ({"rtol": 0}, "--rtol must be positive"),
        ({"time_limit": -1}, "in seconds. must be positive"),
        ({"memory_limit": "4GB"}, "in GiB. must be a finite number"),
        ({"method": "ssa"}, "one of auto, sdp, states"),
        ({"order": 0}, "--order must be a whole number"),
        ({"order": 2.5}, "--order must be a whole number"),
        ({"order": 1000}, "--order must be at most"),
        ({"solver": "gurobi"}, "--solver cannot be 'gurobi'"),
        ({"cores": 0}, "--cores"),
        ({"order": 3, "method": "states"}, "--order belongs to the SDP"),
        ({"solver": "clarabel", "method": "states"}, "--solver belongs to the SDP"),
    ],
)
def test_unusable_options_are_named(given, message):
    with pytest.raises(OptionError, match=message):
        Settings.of(given)


def test_outputs_must_not_collide(tmp_path):
    with pytest.raises(OptionError, match="--certificate and --plot both"):
        check_outputs("gene_switch", certificate=tmp_path / "a.svg", plot=f"{tmp_path}/./a.svg")
    with pytest.raises(OptionError, match=r"\.png, \.svg or \.pdf"):
        check_outputs("gene_switch", plot=tmp_path / "a.bmp")


def test_times_may_be_an_iterator_though_a_range_poses_the_question_many_times():
    model = "substanceOnly species X = 0; => X; k; k = 1"
    found = sb.cdf(model, until="X >= 1", times=iter([1, 2]), ranges={"k": (1, 2)}, rtol=0.1, cores=1)
    assert [point.time for point in found.points] == [1, 2]
    for time, lower, upper in found.points:
        assert 0.5 < lower <= 1 - math.exp(-time) and 1 - math.exp(-2 * time) <= upper
