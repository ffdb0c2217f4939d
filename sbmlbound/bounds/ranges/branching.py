"""Branch and bound: a box is cut only while its bound lies too far beyond the most extreme point that was found."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from operator import call
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from sbmlbound.bounds.goals import search_for_proofs
from sbmlbound.bounds.ranges.box import prove_box
from sbmlbound.bounds.ranges.task import Aim, BoxReport, BoxTask, outward
from sbmlbound.kernel.budget import GIB, Budget, OutOfTimeError
from sbmlbound.kernel.certificate.conclusion import Interval, conclude
from sbmlbound.kernel.certificate.encoding import fraction_to_json
from sbmlbound.kernel.certificate.ledger import Examiner, Ledger, Origin, Receipt
from sbmlbound.kernel.certificate.ranges.cuts import halves
from sbmlbound.kernel.certificate.ranges.extremes import Extreme
from sbmlbound.kernel.errors import OptionError
from sbmlbound.kernel.model.question import Question
from sbmlbound.kernel.model.ranges import ParameterBox
from sbmlbound.runtime.cluster import ClusterError, run_tasks, share_out
from sbmlbound.runtime.settings import Settings
from sbmlbound.runtime.workers import WorkerDiedError

# One for each parameter that matters.
Values: TypeAlias = tuple[Fraction, ...]
# The position of one of the question's intervals, and 0 for its lower end or 1 for its upper.
End: TypeAlias = tuple[int, int]

# Of the width that is allowed: what a single point is proved to, and what is then left for a box.
POINT_SHARE, BOX_SHARE = 0.2, 0.7
# A single point may use this share of the time that is left, and the second share once the boxes are done.
POINT_TIME_SHARE, LAST_TIME_SHARE = 0.2, 0.9
# Work that takes less than this is not handed to other processes.
BRIEF_SECONDS = 0.1
CUTS_AT_ONCE, CUTS_ON_A_CLUSTER, POINTS_AT_ONCE = 2, 8, 6
# The search ends once so many times as many boxes, from a least number on, have not closed a fifth of the gap.
IDLE_FACTOR, LEAST_IDLE_BOXES, MAX_DEPTH = 4, 12, 60
BAND_POINTS = 200
# A cut that leaves more than this share of the SDP's gap was in vain, and its axis then counts for so much less.
VAIN_SHARE, VAIN_FACTOR = 0.9, 0.01


class Probe(NamedTuple):
    """What is proved at one point of the box."""

    values: Values
    intervals: tuple[Interval, ...]
    notes: tuple[str, ...]
    obstacles: tuple[str, ...]
    interrupted: bool
    seconds: float
    by_sdp: bool
    cut_short: bool  # by its share of the time


def _probe(values: Values, question: Question, settings: Settings, seconds: float, is_first: bool) -> Probe:
    started = time.monotonic()
    ledger = Ledger(question, Budget(started + seconds, settings.memory_limit * GIB, cores=settings.cores or 1))
    settings = replace(settings, time_limit=seconds, no_estimate=True)
    try:
        search = search_for_proofs(ledger, settings)
    except OptionError:
        if is_first:
            raise
        # The SDP may refuse one point alone, such as that at which a rate is 0.
        search = search_for_proofs(ledger, replace(settings, method="auto", order=None))
    words = tuple(search.notes), tuple(search.obstacles)
    by_sdp = any(step.origin.method == "sdp" for step in ledger.steps[-1:])
    spent = time.monotonic() - started
    cut_short = not search.is_answered and (search.short_of_time or spent > seconds / 2)
    return Probe(values, ledger.conclude(), *words, search.interrupted, spent, by_sdp, cut_short)


@dataclass(eq=False)
class Node:
    box: ParameterBox
    depth: int
    intervals: tuple[Interval, ...]  # with what is known of the boxes around it
    report: BoxReport
    cut: tuple[str, Fraction] | None = None
    halves: list["Node"] = field(default_factory=list)
    vain: tuple[str, ...] = ()  # the parameters whose cuts gained nothing on the way here

    def leaves(self) -> Iterator["Node"]:
        if not self.halves:
            yield self
        for half in self.halves:
            yield from half.leaves()

    def extreme(self, end: End) -> Extreme | None:
        """With the sign that makes greater values more extreme."""
        if not self.report.found or (self.report.degrees and not any(self.report.degrees)):
            return None
        extreme: Extreme = self.report.found[end[0]][1 + end[1]]  # type: ignore[assignment]
        return extreme if extreme.place else None


def _short(value: Fraction, width: Fraction) -> Fraction:
    """A decimal with few digits, within a hundredth of the width."""
    unit = Fraction(10) ** math.floor(math.log10(width.numerator) - math.log10(width.denominator) - 2)
    return round(value / unit) * unit


def _values_at(box: ParameterBox, place: Sequence[float]) -> Values:
    def value(low: Fraction, high: Fraction, share: float) -> Fraction:
        exact = low + (high - low) * Fraction(share)
        return exact if share in (0, 1) else min(high, max(low, _short(exact, high - low)))

    return tuple(value(low, high, share) for (_, low, high), share in zip(box, place, strict=True))


class Branching:
    """`question_at` gives the question for one point. Only the ledger's intervals are about the whole box."""

    def __init__(
        self, ledger: Ledger, settings: Settings, question_at: Callable[[Values], Question], scheduler: object
    ) -> None:
        self.ledger, self.settings, self.question_at, self.scheduler = ledger, settings, question_at, scheduler
        self.box, self.budget = ledger.problem.ranges, ledger.budget
        self.ends = [(index, side) for index in range(len(ledger.conclude())) for side in (0, 1)]
        self.probes: dict[Values, Probe] = {}
        self.root: Node | None = None
        self.obstacles: list[str] = []
        self.interrupted = False
        self._is_brief, self._by_sdp = True, False

    def run(self) -> None:
        try:
            self._branch()
            self._revisit()
        except OutOfTimeError:
            self.obstacles.append(
                f"The time limit of {self.settings.time_limit:g} s was reached. A higher --time-limit, a larger "
                "--rtol, or fewer or narrower ranges may help."
            )
        except KeyboardInterrupt:
            self.interrupted = True
            self.obstacles.append("The search was interrupted.")
        except (ClusterError, WorkerDiedError) as error:
            if not self.probes:
                raise
            self.obstacles.append(f"The search stopped early: {str(error).splitlines()[0]}.")

    def best(self, end: End) -> Probe | None:
        """The point that is proved to be most extreme."""
        index, side = end

        def rank(probe: Probe) -> tuple[float, float]:
            return -outward(probe.intervals[index], 1 - side), outward(probe.intervals[index], side)

        return max(self.probes.values(), key=rank, default=None)

    def is_met(self, end: End, interval: Interval) -> bool:
        """Whether a bound is proved to lie close enough to the true extreme, which is beyond the best point."""
        if (probe := self.best(end)) is None:
            return interval.meets(self.settings.rtol, self.settings.atol)
        inner, outer = -outward(probe.intervals[end[0]], 1 - end[1]), outward(interval, end[1])
        size = Interval(inner, outer).size
        return inner == outer or (
            math.isfinite(inner) and outer - inner <= self.settings.atol + self.settings.rtol * size
        )

    def extremes(self) -> list[list[tuple[Values, Interval]]]:
        """For each interval, the least and the greatest point, unless the search ended before any."""
        pairs = ((index, filter(None, (self.best((index, 0)), self.best((index, 1))))) for index, _ in self.ends[::2])
        return [[(probe.values, probe.intervals[index]) for probe in pair] for index, pair in pairs]

    def band(self) -> Iterator[tuple[float, float, float]]:
        """For a plot along the only parameter: its value, and the bounds of the last interval there."""
        leaves = list(self.root.leaves()) if self.root is not None and len(self.box) == 1 else []
        for leaf in leaves:
            [(_, low, high)], places, sides = leaf.box, np.linspace(-1, 1, 3 + BAND_POINTS // len(leaves)), []
            for side in (0, 1):
                outer, extreme = outward(leaf.intervals[-1], side), leaf.extreme((-1, side))
                own = (
                    outer
                    if extreme is None or extreme.polynomial is None
                    else np.polynomial.chebyshev.chebval(places, extreme.polynomial)
                )
                sides.append(np.minimum(own, np.full(len(places), outer)) * (2 * side - 1))
            values = float(low) + float(high - low) * (places + 1) / 2
            yield from zip(values.tolist(), sides[0].tolist(), sides[1].tolist(), strict=True)

    def _allowed(self, end: End) -> float:
        probe = self.best(end)
        size = probe.intervals[end[0]].size if probe else 0.0
        return self.settings.atol + self.settings.rtol * (size if size < math.inf else 0.0)

    def _reach(self, end: End) -> float:
        """No box is likely to have a bound within those of its points, unless they lacked the time."""
        best = self.best(end)
        probes = (probe for probe in self.probes.values() if probe is best or not probe.cut_short)
        return max(outward(probe.intervals[end[0]], end[1]) for probe in probes)

    def _gap(self, node: Node, end: End) -> float:
        """How far a box's bound lies beyond what cutting it could give, as a multiple of what is allowed."""
        reach, outer = self._reach(end), outward(node.intervals[end[0]], end[1])
        if outer <= reach or self.is_met(end, node.intervals[end[0]]):
            return 0.0
        allowed = self._allowed(end)
        if not allowed and self.ledger.question.formulas:
            # An extreme of 0 allows no width, which cutting would never reach.
            allowed = self.settings.rtol * self._allowed((end[0], 1 - end[1]))
        return min(1e300, (outer - reach) / max(BOX_SHARE * allowed, 1e-300))

    def _open_ends(self, node: Node) -> list[End]:
        return [end for end in self.ends if self._gap(node, end) > 1]

    def _branch(self) -> None:
        self._visit([_values_at(self.box, [0.5] * len(self.box))])
        [middle], method = self.probes.values(), self.settings.method
        root = self._prove_whole(by_sdp=method == "sdp" or middle.by_sdp)
        if method == "auto" and root.report.exhausted and self._open_ends(root):
            root = self._second_opinion(root)
        if any((own := root.extreme(end)) is None or own.polynomial is None for end in self._open_ends(root)):
            self._try_ends()
        mark = 1, math.inf
        while True:
            self._visit(self._promising())
            leaves = list(root.leaves())
            gaps = {leaf: max(self._gap(leaf, end) for end in self.ends) for leaf in leaves}
            unsettled = [leaf for leaf in leaves if gaps[leaf] > 1]
            gap = sum(math.log(max(1.0, max(self._gap(leaf, end) for leaf in leaves))) for end in self.ends)
            if gap < mark[1] + math.log(0.8):
                mark = len(leaves), gap
            cuttable = [leaf for leaf in unsettled if not leaf.report.exhausted and leaf.depth < MAX_DEPTH]
            if unsettled:
                self.budget.checkpoint()
            if not cuttable or len(leaves) > max(IDLE_FACTOR * mark[0], LEAST_IDLE_BOXES * len(self.box)):
                self.obstacles += [sentence for leaf in unsettled for sentence in leaf.report.obstacles][:2]
                return
            cuttable.sort(key=lambda leaf: (-min(gaps[leaf], 1e200), leaf.depth))
            self._cut(self._chosen(cuttable))

    def _prove_whole(self, by_sdp: bool) -> Node:
        self._by_sdp, whole = by_sdp, Node(self.box, 0, self.ledger.conclude(), BoxReport())
        if by_sdp:
            self._try_ends()
        # The SDP's two sides have nothing in common, so they may run side by side.
        groups = [self.ends[::2], self.ends[1::2]] if by_sdp else [self.ends]
        report, *others = self._run([partial(self._task, whole, self.box, ends) for ends in groups])
        for other in others:
            report.receipts += other.receipts
            report.obstacles += other.obstacles
            report.cells, report.exhausted = max(report.cells, other.cells), report.exhausted and other.exhausted
        self.root = self._node(whole, self.box, report)
        self._record()
        return self.root

    def _second_opinion(self, first: Node) -> Node:
        """The other method, where one can do no more."""
        second = self._prove_whole(by_sdp=not self._by_sdp)
        second.report.receipts[:0], second.report.obstacles[:0] = first.report.receipts, first.report.obstacles
        return second

    def _chosen(self, leaves: list[Node]) -> list[Node]:
        """The worst for each side go first, so that a hopeless side does not starve the other."""
        firsts = [
            next((leaf for leaf in leaves if any(s == side for _, s in self._open_ends(leaf))), None) for side in (0, 1)
        ]
        count = max(CUTS_AT_ONCE, self.budget.cores // 2) if self.scheduler is None else CUTS_ON_A_CLUSTER
        return list(dict.fromkeys(filter(None, [*firsts, *leaves])))[:count]

    def _run(self, makers: Sequence[Callable[[Settings, float], Callable[[], Any]]]) -> list[Any]:
        """Each maker is given the settings and the seconds for its task."""
        self.budget.checkpoint()
        alone = self._is_brief and self.scheduler is None
        cores, each = share_out(self.settings, 1 if alone else len(makers), self.scheduler)
        # Tasks that wait for a core share the time.
        turns = 1 if self.scheduler is not None else math.ceil(len(makers) / cores)
        tasks = [make(each, self.budget.seconds_left() / turns) for make in makers]
        with contextlib.closing(run_tasks(call, tasks, scheduler=self.scheduler, cores=cores, brief=True)) as finished:
            results = {}
            for index, result in finished:
                if getattr(result, "interrupted", False):
                    raise KeyboardInterrupt
                results[index] = result
        self._is_brief = max(result.seconds for result in results.values()) < BRIEF_SECONDS
        return [results[index] for index in range(len(tasks))]

    def _revisit(self) -> None:
        """The time that is left goes to the points that were cut short, and may be the most extreme."""
        intervals, probes = self.ledger.conclude(), self.probes.values()
        unmet = [end for end in self.ends if not self.is_met(end, intervals[end[0]])]
        widest = [max(probes, key=lambda probe: outward(probe.intervals[index], side)) for index, side in unmet]
        seconds = LAST_TIME_SHARE * self.budget.seconds_left()
        self._visit([probe.values for probe in widest if probe.cut_short and 2 * probe.seconds < seconds], again=True)

    def _visit(self, points: Sequence[Values], again: bool = False) -> None:
        def make(values: Values, settings: Settings, seconds: float) -> Callable[[], Probe]:
            own = replace(settings, rtol=POINT_SHARE * settings.rtol, atol=POINT_SHARE * settings.atol)
            seconds *= LAST_TIME_SHARE if again else POINT_TIME_SHARE * len(fresh) ** 0.5
            return partial(_probe, values, self.question_at(values), own, seconds, not self.probes)

        if fresh := [values for values in dict.fromkeys(points) if again or values not in self.probes]:
            self.probes |= {probe.values: probe for probe in self._run([partial(make, values) for values in fresh])}

    def _try_ends(self) -> None:
        """With no polynomial to go by: each parameter's two ends, and then the corners to which they point."""
        axes = range(len(self.box))
        pairs = [[_values_at(self.box, [end if a == axis else 0.5 for a in axes]) for end in (0, 1)] for axis in axes]
        self._visit([values for pair in pairs for values in pair])
        lows, highs = ([self.probes[pair[end]].intervals[-1].lower for pair in pairs] for end in (0, 1))
        rising = [int(high > low) for low, high in zip(lows, highs, strict=True)]
        self._visit([_values_at(self.box, rising), _values_at(self.box, [1 - end for end in rising])])

    def _promising(self) -> list[Values]:
        """For each bound that is still open, the point at which the polynomial of the worst box is most extreme."""
        assert self.root is not None
        points, leaves = [], list(self.root.leaves())
        for end in reversed(self.ends):
            leaf = max(leaves, key=lambda leaf: outward(leaf.intervals[end[0]], end[1]))
            if self.is_met(end, leaf.intervals[end[0]]):
                continue
            if self._by_sdp:
                points.append(self._guess(leaf.box, end))
            else:
                extreme = leaf.extreme(end)
                place = extreme.place if extreme else (0.5,) * len(self.box)
                # Extremes mostly lie on the edge, where a polynomial is least sure.
                edges = [
                    0
                    if own.low == whole.low and share <= 0.5
                    else 1
                    if own.high == whole.high and share >= 0.5
                    else share
                    for own, whole, share in zip(leaf.box, self.box, place, strict=True)
                ]
                points += [_values_at(leaf.box, own) for own in (place, edges)[: 1 + (leaf is not self.root)]]
        return [values for values in dict.fromkeys(points) if values not in self.probes][:POINTS_AT_ONCE]

    def _guess(self, box: ParameterBox, end: End) -> Values:
        """The middle of a box, or its edge where the best point lies on that same edge of the whole."""
        best = self.best(end)
        assert best is not None
        place = [
            0 if value == own.low == whole.low else 1 if value == own.high == whole.high else 0.5
            for value, own, whole in zip(best.values, box, self.box, strict=True)
        ]
        return _values_at(box, place)

    def _aim(self, parent: Node, box: ParameterBox, end: End) -> Aim:
        reach = self._reach(end)
        point = {each.id: value for each, value in zip(box, self._guess(box, end), strict=True)}
        enough = reach + BOX_SHARE * self._allowed(end) if reach < math.inf else -math.inf
        return Aim(*end, point, outward(parent.intervals[end[0]], end[1]), enough)

    def _task(
        self, parent: Node, box: ParameterBox, ends: Sequence[End], settings: Settings, seconds: float
    ) -> Callable[[], BoxReport]:
        widths = [width for width in map(self._allowed, ends) if width > 0]
        # The extremes are not known at first. Later, a cut may have been needed for want of states.
        allowed = min(widths, default=1e-9 * settings.rtol) * (
            0.1 if self.root is None else 0.5 ** min(parent.depth, 10)
        )
        question, report = replace(self.ledger.question, ranges=self._with_the_others(box)), parent.report
        degrees = tuple(degree - 1 for degree in report.degrees)
        aims = tuple(self._aim(parent, box, end) for end in reversed(ends)) if self._by_sdp else None
        return partial(prove_box, BoxTask(question, settings, seconds, allowed, report.counts, degrees, aims))

    def _with_the_others(self, box: ParameterBox) -> ParameterBox:
        own = {each.id: each for each in box}
        return tuple(own.get(each.id, each) for each in self.ledger.question.ranges)

    def _node(self, parent: Node, box: ParameterBox, report: BoxReport) -> Node:
        facts = [fact for receipt in report.receipts for fact in receipt.facts]
        pairs = zip(parent.intervals, conclude(self.ledger.question, facts), strict=True)
        intervals = tuple(Interval(max(one.lower, other.lower), min(one.upper, other.upper)) for one, other in pairs)
        return Node(box, parent.depth + 1, intervals, report)

    def _cut(self, leaves: Sequence[Node]) -> None:
        cuts = [self._best_cut(leaf) for leaf in leaves]
        jobs = [
            (leaf, half.ranges)
            for leaf, (name, at) in zip(leaves, cuts, strict=True)
            for half in halves(replace(self.ledger.problem, ranges=leaf.box), name, fraction_to_json(at) or "")
        ]
        reports = self._run([partial(self._task, leaf, box, self._open_ends(leaf)) for leaf, box in jobs])
        nodes = [self._node(leaf, box, report) for (leaf, box), report in zip(jobs, reports, strict=True)]
        for index, (leaf, cut) in enumerate(zip(leaves, cuts, strict=True)):
            leaf.cut, leaf.halves, leaf.report.counts = cut, nodes[2 * index : 2 * index + 2], None
            if self._by_sdp:
                before, *after = (max(self._gap(node, end) for end in self.ends) for node in (leaf, *leaf.halves))
                for half in leaf.halves:
                    half.vain = leaf.vain + cut[:1] * (VAIN_SHARE * before < max(after) < 1e200)
        self._record()

    def _best_cut(self, leaf: Node) -> tuple[str, Fraction]:
        """Along the axis whose last coefficients are greatest, or else the one that has been cut least."""
        shares = np.array(
            [
                float((own.high - own.low) / (whole.high - whole.low))
                for own, whole in zip(leaf.box, self.box, strict=True)
            ]
        )
        spreads = np.array([float((high - low) / max(abs(low), abs(high))) for _, low, high in leaf.box])
        scores = np.sqrt(shares) * spreads * [VAIN_FACTOR ** leaf.vain.count(each.id) for each in leaf.box]
        extreme = leaf.extreme(max(self.ends, key=partial(self._gap, leaf)))
        if extreme is not None and extreme.polynomial is not None:
            tails = np.array([np.abs(extreme.polynomial.take(-1, axis)).sum() for axis in range(len(leaf.box))])
            scores = scores * (0.1 + tails / max(tails.max(), 1e-300))
        name, low, high = leaf.box[int(scores.argmax())]
        middle = (low + high) / 2
        if 0 <= 3 * low < high:
            # Answers change fastest at low rates.
            middle = high * Fraction(math.sqrt(max(low / high, Fraction(1, 16 if low == 0 else 10**300))))
        return name, _short(middle, min(middle - low, high - middle))

    def _record(self) -> None:
        assert self.root is not None
        leaves = list(self.root.leaves())
        states = max(leaf.report.states for leaf in leaves)
        summary = f"{len(leaves):,} box{'es' * (len(leaves) > 1)}" + f", {states:,} states" * bool(states)
        cells = max(leaf.report.cells for leaf in leaves)
        summary += f", {cells:,} cell{'s' * (cells > 1)}" * bool(cells)
        for receipt in self._receipts(self.root)[-1 if self.root.halves else 0 :]:
            self.ledger.record(receipt, Origin("sdp" if cells else "states" if states else "structure", summary))

    def _receipts(self, node: Node) -> list[Receipt]:
        if node.cut is None:
            return node.report.receipts
        examiner = Examiner(replace(self.ledger.problem, ranges=node.box), self.budget)
        joined = examiner.join(node.cut[0], fraction_to_json(node.cut[1]) or "", *map(self._receipts, node.halves))
        return [*node.report.receipts, joined]
