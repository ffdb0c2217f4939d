import math
from dataclasses import replace

import pytest

import sbmlbound as sb
from sbmlbound.kernel.errors import OptionError

LATE = "substanceOnly species X = 0; => X; k; k = 0; start = 1; rate = 2; at time >= start: k = rate"
ONE = {"until": "X >= 1", "cores": 1}


@pytest.mark.parametrize("options", [{}, {"estimate": True, "seed": 1, "rtol": 0.05, "confidence": 0.9999}])
def test_an_event_has_its_time_and_its_size_varied(options):
    result = sb.scan(LATE, vary={"start": [0.5, 3], "rate": [1, 4]}, **ONE, **options)
    assert [row.values["start"] + 1 / row.values["rate"] in row for row in result.rows] == [True] * 4
    assert {row.status for row in result.rows} == {"converged"}


def test_a_random_start_holds_at_each_point():
    result = sb.scan(LATE, set={"X": "poisson(2)"}, vary={"start": [1, 3]}, **ONE)
    assert all(math.exp(-2) * (row.values["start"] + 0.5) in row and row.status == "converged" for row in result.rows)


def test_a_file_resumes_only_under_the_same_schedule(tmp_path):
    model, question = sb.load(LATE), {"vary": {"H": [1]}, "csv": tmp_path / "scan.csv", **ONE, "until": "X >= H"}
    sb.scan(model.set(X="poisson(2)"), **question)
    assert "were resumed" in sb.scan(model.set(X="poisson(2)"), **question).notes[0]
    misread = replace(model.set(X="poisson(2)"), network=model.set(X="poisson(2)", start=2).network)
    for other in (model, model.set(X="poisson(3)"), misread):
        with pytest.raises(OptionError, match="another model"):
            sb.scan(other, **question)
