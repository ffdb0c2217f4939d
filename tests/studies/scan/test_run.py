import math
from fractions import Fraction

import pytest

import sbmlbound as sb
from sbmlbound.studies.scan import point, run


def test_two_axes_give_the_same_rows_on_one_core_and_on_two(birth):
    one, two = (sb.scan(birth, until="X >= H", vary={"k": [1, 3], "H": "2:4:2"}, cores=n, rtol=1e-6) for n in (1, 2))
    assert [row.values for row in one.rows] == [{"k": k, "H": h} for k in (1, 3) for h in (2, 4)]
    for first, second in zip(one.rows, two.rows, strict=True):
        assert Fraction(first.values["H"], first.values["k"]) in first
        assert (first.values, first.status) == (second.values, "converged")
        assert (first.lower, first.upper) == pytest.approx((second.lower, second.upper), rel=1e-6)


def test_initial_count_and_variance(birth):
    rows = sb.scan(birth, until="X >= 5", vary={"X": [0, 3, 5]}, quantity="variance", cores=1).rows
    assert all(Fraction(5 - start, 9) in row for start, row in zip((0, 3, 5), rows, strict=True))


@pytest.mark.parametrize("options", [{"vary": {"horizon": [0.5, 1]}}, {"horizon": "0.5,1"}])
def test_horizon(birth, options):
    rows = sb.scan(birth, until="X >= 1", quantity="probability", cores=1, **options).rows
    for time, row in zip((0.5, 1), rows, strict=True):
        assert row.values == {"horizon": time}
        assert row.lower - 1e-15 <= 1 - math.exp(-3 * time) <= row.upper + 1e-15


def test_a_varied_value_keeps_its_meaning_in_the_condition(birth):
    rows = sb.scan(birth, until="X >= H^2 + k", vary={"H": [-2], "k": [1, 2]}, cores=1).rows
    assert 5 in rows[0] and 3 in rows[1]


def test_a_point_that_fails_is_reported_in_its_row(birth):
    result = sb.scan(birth, until="X >= 6/H", vary={"H": [0, 2]}, cores=1)
    assert [row.status for row in result.rows] == ["failed", "converged"]
    assert "division by zero" in result.rows[0].message and "at H = 0" in result.warning
    assert result.to_dict()["rows"][0]["lower"] == 0 and result.to_dict()["rows"][0]["upper"] is None
    assert result.to_frame()["lower"].isna().tolist() == [True, False]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": {"kk": "1:9:9"}}, "kk"),
        ({"vary": {"k": [1]}, "until": "Y >= 1"}, "unknown name 'Y'"),
        ({"vary": {}}, "one or two"),
        ({"vary": {"k": [1], "X": [1], "horizon": [1]}}, "one or two"),
        ({"vary": {"k": [1], "=rate": [2]}}, "varied twice"),
        ({"vary": ["k"]}, "must map"),
        ({"vary": {"horizon": [1]}, "horizon": 2}, "both fixed and varied"),
        ({"vary": {"k": "1:9:9"}, "horizon": -1}, "0 or more"),
        ({"vary": {"k": [1]}, "quantity": "cdf"}, "--quantity"),
        ({"vary": {"k": [1]}, "before": "X >= 9"}, "--before"),
        ({"vary": {"k": "1:2:1000", "X": range(1000)}}, "limit"),
        ({"vary": {"k": [1]}, "colour": 1}, "unknown option"),
    ],
)
def test_what_no_point_could_answer_is_refused_at_once(birth, options, message):
    with pytest.raises(sb.SbmlboundError, match=message):
        sb.scan(birth, **{"until": "X >= 3", **options})


def test_each_point_gets_one_core_and_its_share_of_the_memory(birth, monkeypatch):
    seen, run_tasks = [], run.run_tasks
    monkeypatch.setattr(run, "run_tasks", lambda f, tasks, **_: seen.extend(tasks) or run_tasks(f, tasks, cores=1))
    sb.scan(birth, until="X >= 1", vary={"k": [1, 2, 3]}, cores=2, memory_limit=3)
    assert [(task.settings.cores, task.settings.memory_limit) for task in seen] == [(1, 1.5)] * 3


def test_ctrl_c_keeps_the_finished_rows_and_a_second_run_does_the_rest(birth, tmp_path, monkeypatch):
    def interrupted_at_2(task):
        if task.point == (2,):
            raise KeyboardInterrupt
        return point.answer_point(task)

    question = {"until": "X >= 3", "vary": {"k": [1, 2, 3]}, "cores": 1, "csv": tmp_path / "scan.csv"}
    with monkeypatch.context() as patch:
        patch.setattr(run, "answer_point", interrupted_at_2)
        partial = sb.scan(birth, **question)
    assert [row.status for row in partial.rows] == ["converged", "pending", "pending"]
    assert "again with the same --csv" in partial.notes[0]
    result = sb.scan(birth, **question)
    assert result.status == "converged" and result.notes[0].startswith("1 of 3 points were resumed")


def test_each_point_has_a_certificate_even_after_resuming(birth, birth_file, tmp_path):
    question = {"until": "X >= H", "vary": {"k": [1, 2], "H": [3]}, "cores": 1, "csv": tmp_path / "scan.csv"}
    sb.scan(birth, **question, certificate=tmp_path / "proofs").rows[0].certificate.unlink()
    result = sb.scan(birth, **question, certificate=tmp_path / "proofs")
    assert result.notes[0].startswith("1 of 2")
    for row in result.rows:
        checked = sb.verify(row.certificate, model=birth_file)
        assert (checked.lower, checked.upper) == (row.lower, row.upper)


def test_views(birth, tmp_path):
    result = sb.scan(birth, until="X >= '<b>'", vary={"<b>": [1, 2], "lower": [7]}, cores=1, plot=tmp_path / "scan.svg")
    assert "&lt;b&gt;" in result._repr_html_()
    assert list(result.to_frame().columns[:4]) == ["<b>", "lower (varied)", "lower", "upper"]
    assert "<svg" in (tmp_path / "scan.svg").read_text()
