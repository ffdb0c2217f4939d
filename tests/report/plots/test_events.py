import itertools
from dataclasses import replace
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from timed_oracle import scheduled

import sbmlbound as sb
from sbmlbound.kernel.model.relevance import relevant_part
from sbmlbound.report.grid import Axis, Row
from sbmlbound.report.plots.events import MOST_TICKS, mark_events, marks
from sbmlbound.report.scan import Scan

NAME = r"_k $\nonsense{$"


def schedule(*phases, **ending):
    network = scheduled({"X": 0, "Y": 0}, [({"X": 1}, "k")], phases, **ending)
    own = relevant_part(network, frozenset("X")).schedule
    return replace(own, phases=tuple(replace(phase, label=f"{NAME} {phase.start}") for phase in own.phases))


def drawn(own, end):
    ax = Figure(layout="constrained").subplots()
    ax.plot([0, end], [0, 1])
    limits = ax.get_xlim(), ax.get_ylim()
    mark_events(ax, own, end).figure.draw_without_rendering()
    assert limits == (ax.get_xlim(), ax.get_ylim())
    return [line[0, 0] for lines in ax.collections for line in lines.get_segments()], [t.get_text() for t in ax.texts]


def test_only_changes_that_matter_are_marked_and_labels_are_text():
    own = schedule((0, {"k": (1, "t")}), (1, {"Y": 3}), (2, {"k": 2}), (3, {}), (8, {"X": 1}), (11, {"X": 1}))
    assert drawn(own, 10) == ([2, 8], [f"{NAME} 2", f"{NAME} 8"])


def test_a_value_that_is_saved_for_later_is_no_event():
    model = sb.load("species X = 0; => X; 1; dose: at 2 after time >= 1: X = X + 1")
    assert drawn(model.network.schedule, 5) == ([3], ["dose"])


@given(st.integers(0, 30), st.integers(0, 30), st.sampled_from([0, 1]))
def test_a_period_is_unrolled(start, length, repeat_from):
    own = schedule((0, {"k": 1}), (1, {"k": 2}), (2, {"k": 3}), period=3, repeat_from=repeat_from)
    times = [time for time, _ in itertools.islice(own.cuts(), 1, 100) if start <= time <= start + length]
    found, total = marks(own, start, start + length)
    assert ([mark.time for mark in found], total) == (times, len(times))


def test_very_many_events_are_thinned():
    times, [text] = drawn(schedule((0, {"k": 1, "X": 0}), period=1e-9), 1000)
    assert len(times) == MOST_TICKS and times[-1] == pytest.approx(1000, rel=0.02) and "80 of 1,000,000," in text


def test_a_scan_of_horizons_joins_no_points_across_an_event():
    axis = Axis("horizon", tuple(map(Fraction, (1, 2, 3, 4))))
    rows = tuple(Row({"horizon": int(at)}, 0.2, 0.3, "wide") for at in axis.values)
    scan = Scan("probability", "", (axis,), rows, _schedule=schedule((0, {"k": 1}), (3, {"X": 5})))
    pieces = scan.plot(Figure().subplots()).collections[0].get_paths()
    assert [set(piece.vertices[:, 0]) for piece in pieces] == [{1, 2}, {3, 4}]
