import csv
import io
import sys
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sbmlbound as sb
from sbmlbound.answers.words import Words
from sbmlbound.kernel.errors import OptionError
from sbmlbound.report.grid import Row
from sbmlbound.studies.scan import point, run
from sbmlbound.studies.scan.plan import plan_scan
from sbmlbound.studies.scan.sheet import Entry, Sheet, digest

QUESTION = {"until": "X >= 1", "vary": {"k": [3, 7, 11]}, "cores": 1, "rtol": 1e-6}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "scan.csv"


@pytest.fixture
def computed(monkeypatch):
    """The values at which work was done."""
    done = []
    monkeypatch.setattr(run, "answer_point", lambda task: done.append(*task.point) or point.answer_point(task))
    return done


def cells(path):
    return list(csv.reader(io.StringIO(path.read_text(encoding="utf-8-sig"))))


def test_a_second_run_changes_nothing(birth, path, computed):
    first = sb.scan(birth, csv=path, **QUESTION)
    written = path.read_bytes()
    assert sb.scan(birth, csv=path, **QUESTION).rows == first.rows
    assert computed == [3, 7, 11] and path.read_bytes() == written and list(path.parent.iterdir()) == [path]
    assert cells(path)[0][:4] == ["k", "lower", "upper", "status"]
    assert all(float(low) <= Fraction(1, int(k)) <= float(high) for k, low, high, *_ in cells(path)[1:])


def test_a_row_is_on_disk_before_the_next_point_starts(birth, path, monkeypatch):
    lines = []
    monkeypatch.setattr(run, "answer_point", lambda task: lines.append(len(cells(path))) or point.answer_point(task))
    sb.scan(birth, csv=path, **QUESTION)
    assert lines == [1, 2, 3]


def test_other_values_add_to_the_file(birth, path, computed):
    sb.scan(birth, csv=path, **QUESTION)
    assert len(sb.scan(birth, csv=path, **QUESTION | {"vary": {"k": [5, 7]}}).rows) == 2
    assert computed == [3, 7, 11, 5] and [line[0] for line in cells(path)[1:]] == ["5", "7", "3", "11"]


def test_only_rows_that_are_narrow_enough_are_resumed(birth, path, computed):
    sheet = Sheet(path, plan_scan(birth, "mfpt", Words("X >= 1"), QUESTION["vary"]))
    with sheet.opened():
        sheet.add((Fraction(3),), Entry(Row({"k": 3}, 0.3, 0.4, "converged", "sdp"), "other"))
        sheet.add((Fraction(7),), Entry(Row({"k": 7}, 0.1428571, 0.1428572, "wide", "sdp"), "other"))
        sheet.add((Fraction(11),), Entry(Row({"k": 11}, status="failed"), "other"))
    assert sb.scan(birth, csv=path, **QUESTION).status == "converged"
    assert computed == [3, 11]


@pytest.mark.parametrize(
    "change",
    [
        {"until": "X >= 2"},
        {"quantity": "variance"},
        {"horizon": 1},
        {"set": {"OCT4": 2}},
        {"scale": 2},
        {"vary": {"X": [3]}},
    ],
)
def test_another_scan_neither_resumes_nor_overwrites(birth, path, change):
    sb.scan(birth, csv=path, **QUESTION)
    written = path.read_bytes()
    with pytest.raises(OptionError, match="another model or another question"):
        sb.scan(birth, csv=path, **QUESTION | change)
    assert path.read_bytes() == written


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"my,data\n1,2\n", "not a scan"),
        (b"PK\x03\xff", "not a scan"),
        (b"sbmlbound-scan-3:" + b"0" * 16 + b":", "version"),
    ],
)
def test_a_foreign_file_is_left_alone(birth, path, content, message):
    path.write_bytes(content)
    with pytest.raises(OptionError, match=message):
        sb.scan(birth, csv=path, **QUESTION)
    assert path.read_bytes() == content


@pytest.mark.parametrize(("separator", "encoding"), [(",", "utf-8-sig"), (";", "cp1252"), ("\t", "utf-16")])
def test_a_spreadsheet_may_round_sort_and_annotate(birth, path, computed, separator, encoding):
    first = sb.scan(birth, csv=path, **QUESTION)
    header, *lines = cells(path)
    rounded = [[k, *(f"{float(x):.2f}".replace(".", ",") for x in (a, b)), *rest, "é"] for k, a, b, *rest in lines]
    with path.open("w", encoding=encoding, newline="") as stream:
        csv.writer(stream, delimiter=separator, quoting=csv.QUOTE_ALL).writerows([[*header, "mine"], *rounded[::-1]])
    edited = path.read_bytes()
    assert sb.scan(birth, csv=path, **QUESTION).rows == first.rows
    assert computed == [3, 7, 11] and path.with_name("scan.edited-1.csv").read_bytes() == edited


@pytest.mark.parametrize("ending", [b"", b"\n"])
def test_a_note_below_the_last_row_is_kept(birth, path, ending):
    sb.scan(birth, csv=path, **QUESTION)
    path.write_bytes(edited := path.read_bytes() + b"ask Monday" + ending)
    sb.scan(birth, csv=path, **QUESTION)
    assert path.with_name("scan.edited-1.csv").read_bytes() == edited


@pytest.fixture(scope="module")
def finished(birth, tmp_path_factory):
    path = tmp_path_factory.mktemp("finished") / "scan.csv"
    return sb.scan(birth, csv=path, **QUESTION).rows, path.read_bytes()


@settings(max_examples=120)
@given(st.data())
def test_a_cut_or_damaged_file_never_gives_another_interval(birth, finished, tmp_path_factory, data):
    (rows, content), path = finished, tmp_path_factory.mktemp("damaged") / "scan.csv"
    place = data.draw(st.integers(content.index(b"\n"), len(content)))
    damage = data.draw(st.none() | st.sampled_from([b"", b"1", b"\n", b",", b'"', b"\0", b"\xff"]))
    path.write_bytes(content[:place] + (b"" if damage is None else damage + content[place + 1 :]))
    sheet = Sheet(path, plan_scan(birth, "mfpt", Words("X >= 1"), QUESTION["vary"]))
    try:
        with sheet.opened():
            found = {(*key, entry.row.lower, entry.row.upper) for key, entry in sheet.entries.items()}
    except OptionError:
        assert damage is not None
    else:
        assert found <= {(row.values["k"], row.lower, row.upper) for row in rows}
        assert len(found) >= content[:place].count(b"\n") - 1
        is_between_rows = b"\n" in content[place - 1 : place + 1]
        assert damage is not None or (sheet.backup is None) == is_between_rows


def test_names_stay_text(birth, path):
    sb.scan(birth, until="X >= 1", vary={"=rate": [1], "OCT4": [1]}, csv=path)
    assert cells(path)[0][:2] == ["'=rate", "'OCT4"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs file locks")
def test_two_scans_do_not_write_at_once(birth, path):
    sheet = Sheet(path, plan_scan(birth, "mfpt", Words("X >= 1"), QUESTION["vary"]))
    with sheet.opened(), pytest.raises(OptionError, match="another scan is writing"):
        sb.scan(birth, csv=path, **QUESTION)


def test_a_record_cannot_hold_a_vast_number(birth, path, computed):
    sb.scan(birth, csv=path, **QUESTION)
    record = cells(path)[2][-1]
    vast = record.rpartition(":")[0].replace(":7:", ":1e999999999:")
    path.write_text(path.read_text().replace(record, f"{vast}:{digest(vast)}"))
    sb.scan(birth, csv=path, **QUESTION)
    assert computed == [3, 7, 11, 7]


def test_a_vast_file_is_left_alone(birth, path):
    path.write_bytes(content := b"\n" * 1_000_001)
    with pytest.raises(OptionError, match="too large to be a scan"):
        sb.scan(birth, csv=path, **QUESTION)
    assert path.read_bytes() == content
