"""However the data were saved, they give the clean file's rows, or an error that names the row and the cause."""

import io
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sbmlbound as sb
from sbmlbound.studies.fit.observations import read_observations

INF = math.inf
CLEAN = [(1.5, 1.5), (1.5, 1.5), (30.0, INF), (1200.0, 1200.0)]


def rows(source, unit="min"):
    found = read_observations(io.BytesIO(source) if isinstance(source, bytes) else source, unit)
    return [(float(a), float(b)) for a, b, n in zip(found.after, found.by, found.cells, strict=True) for _ in range(n)]


@pytest.mark.parametrize(
    "source",
    [
        b"time,censored\n1.5,0\n1.5,0\n30,1\n1200,0\n",
        b"after,by\n1.5,1.5\n1.5,1.5\n30,\n1200,1200",
        b"time,after,by\n1.5,,\n1.5,,\n,30,NA\n1200,,\n",
        b"\xef\xbb\xbfTIME;Event\r\n1,5;1\r\n\r\n1,5;1\r\n;\r\n30;0\r\n1.200,0;1\r\n",
        "Time, by cell\n\ncell\tTime (s)\tstatus\na\t90\t1\nb\t90\t1\nc\t1800\t0\nd\t72000\t1\n".encode("utf-16"),
        b'sep=,\n"time_h","censored","note"\n"0,025",FALSE,"a,b"\n"0,025",FALSE,"two\nlines"\n"0,5",TRUE,\n20,FALSE,\n',
        b"# time  outcome\n1.5  arrived\n1.5  arrived\n30   lost\n1200 arrived\n",
        b"time\n(min)\n1,5\n90 s\n>30\n1 200\n",
        "```\nｔｉｍｅ\n１．５\n1.5\u200b\n＞30\n1\u202f200\n```".encode(),
        b"time_s\nsec\n90\n90\n>1800\n72000\n",
        b"1.5\n1.5\n>30\n1.2e3\n",
        [1.5, "1.5", ">30", np.int64(1200)],
        pd.Series([1.5, 1.5, ">30", 1200]),
        {"Time": [1.5, 1.5, 30, 1200], "is_censored": [False, False, True, False]},
        pd.DataFrame({"after": [1.5, 1.5, None, 30, 1200], "by": [1.5, 1.5, None, None, 1200]}),
    ],
)
def test_saved_forms(source):
    assert np.allclose(rows(source), CLEAN, rtol=1e-15)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (b"time\n950\n1,234\n", "row 3 .* '1,234' .* thousands"),
        (b"time\n1.5\n2,5\n", "row 3 .* another decimal mark"),
        (b"after,by\n1,5,2,5\n", "row 2 .* 4 values"),
        (b"title\n\nafter,by\n1,2\n4,3\n", "row 5 .* later than"),
        (b"id,time\na,1\nb,\n", "row 3 .* no time"),
        (b'time\n1\n""\n', "row 3 .* no time"),
        ([1.0, math.nan], "row 2 .* no time"),
        (b"time\n1\n-2\n", "row 3 .* negative"),
        (b"time\n1\n1e-999\n", "row 3 .* out of range"),
        ("time\n1\n10³\n".encode(), "row 3 .* not a number"),
        ("time\n1\n12.5¹\n".encode(), "row 3 .* not a number"),
        pytest.param(b"9" * 10**5 + b"x", "no header", id="long number"),
        pytest.param(b"time" + b"\n" * 2_000_001, "2,000,000 lines", id="many lines"),
        pytest.param(b"time\n1" + b"," * 500_000, "500,000 characters", id="long line"),
        pytest.param(b"time" + b",x" * 10_000 + b"\n1" * 10_000, "20,000,000 values", id="many values"),
        (b"time\n0:12:30\n", "row 2 .* clock time"),
        (b"time,status\n1,1\n2,2\n", "row 3 .* '2' as 'status'"),
        (b"time,cens\n1,1\n", "row 2 .* whether the cell arrived"),
        (b"time,censored\n1,0\n2,\n", "row 3 .* nothing as 'censored'"),
        (b"time,censored,event\n1,0,1\n2,1,1\n", "row 3 .* contradicts"),
        (b"after,by,censored\n1,2,1\n", "row 2 .* contradicts"),
        (b"time,after,by\n1.5,1,2\n", "row 2 .* both"),
        (b"id,time\na,1\nb,2\nTotal,3\n", "row 4 .* summary"),
        (b'time,note\n1,"open\n2,x\n3,y\n', "row 2 .* quote"),
        (b"time (frames)\n1\n", "not a known unit"),
        (b"time (h)\nmin\n1\n", "row 2 .* unit min"),
        (b"time,time\n1,2\n", "two columns"),
        (b"after\n1\n", "no `by`"),
        (b"22,24\n", "no header"),
        (b"PK\x03\x04\x00\x00\x08", "workbook"),
        (b"time\n", "no rows"),
        ([(1, 2)], "no names"),
        ("no such file.csv", "cannot read"),
    ],
)
def test_what_is_ambiguous_is_refused(source, message):
    with pytest.raises(sb.OptionError, match=message):
        rows(source)


def test_nothing_is_dropped_or_assumed_in_silence():
    notes = " ".join(read_observations(io.StringIO("time (h),status,dose\n1,1,5\n2,0,5\n"), None).notes)
    assert "'dose'" in notes and "'0' as 'status' count as censored" in notes and "per h" in notes
    assert "frames" in " ".join(read_observations([2, 4, 6] * 10, None).notes)


def test_standard_input(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(b"after,by\n,2\n")))
    assert rows("-") == [(-INF, 2.0)]


@settings(max_examples=150)
@given(st.lists(st.sampled_from([*'0123,;.\t\n\n"<>-e #', "time", "after", "by", "status", "(s)"]), max_size=25))
def test_any_text_gives_ordered_times_or_an_error(parts):
    try:
        found = rows(("time" + "".join(parts)).encode())
    except sb.OptionError:
        return
    assert found and all(after <= by and by >= 0 and after < INF for after, by in found)
