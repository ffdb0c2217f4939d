"""Regions: parts of a cell from all of which each reaction leads to one place. Each carries one measure."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, TypeAlias

from sbmlbound.bounds.sdp.fitting import Fit, fits_on, require_sound
from sbmlbound.bounds.sdp.frame import Frame, Landing, Move
from sbmlbound.bounds.sdp.guards import Cut, Joint, StoppedAtStartError, halves, moved, settle, straight_cut
from sbmlbound.bounds.sdp.mesh import (
    Cell,
    Fork,
    TooManyCellsError,
    Tree,
    cells_of,
    fitting_cut,
    is_void,
    locate,
    middle_cut,
    open_axes,
    open_edges,
)
from sbmlbound.bounds.sdp.timing.fitting import TimeFit, time_fit
from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.sdp.enclosures import ends_of
from sbmlbound.kernel.exact.forms import Block, Form, misses_lattice
from sbmlbound.kernel.exact.polynomial import Polynomial
from sbmlbound.kernel.structure.moves import unblocked

# A range with fewer counts than this is taken count by count.
THIN = 5
MAX_REGIONS = 100_000

# The occupation measure, the measure at the end of a cell's time, or the one on states entered from beyond the caps.
Kind: TypeAlias = Literal["flows", "steps", "returns"]
# A cell's number, or "target", "lost", "escape", "horizon" or "nowhere". A formula is gathered as a "reward".
Place: TypeAlias = int | str


@dataclass(frozen=True)
class Link:
    move: int | None  # None for the passing of time
    place: Place
    top_degree: int = 0  # of the rate's numerator and denominator on the region
    bottom_degree: int = 0
    fit: Fit | None = None  # of the rate's awkward factor. Its degree is part of the numerator's
    shift: float = 0.0  # which is added to the fit
    time_fit: TimeFit | None = None  # the same for its factor of time
    time_shift: float = 0.0
    scale: float = 1.0  # an end of the factor that reads only ranged parameters
    landing: Landing | None = None  # if time passes into another stage
    worth: Polynomial | None = None  # the formula's piece, if it counts at that place


@dataclass(frozen=True)
class Region:
    kind: Kind
    cell: int
    block: Block
    faces: tuple[Form, ...]
    links: tuple[Link, ...]
    corner: int = 0  # copies of a region differ in the shifts and scales of their rates

    @property
    def axes(self) -> tuple[int, ...]:
        return open_axes(self.block)


Outcome: TypeAlias = Cut | list[Link] | None


def form_to_json(form: Form) -> dict[str, Any]:
    return {"form": [[list(powers), value] for powers, value in form.terms]}


@dataclass
class Layout:
    """Everything about a program that is geometry, shared by its lower and its upper bound."""

    frame: Frame
    tree: Tree
    timed: bool
    with_returns: bool
    budget: Budget
    regions: list[Region] = field(default_factory=list)
    trees: dict[str, list[Any]] = field(default_factory=dict)
    _rates: dict[Any, Polynomial] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.cells = list(cells_of(self.tree))
        self.numbers = {cell: number for number, cell in enumerate(self.cells)}
        self._reads = [sorted(move.top.species | move.bottom.species) for move in self.frame.moves]
        self._entered = Joint(True, tuple(moved(self.frame.beyond, [-s for s in m.step]) for m in self.frame.moves))
        start = locate(self.tree, ((0, 0),) * (self.frame.size + 1))
        if not isinstance(start, Cell):
            raise StoppedAtStartError("the SDP needs a start at which no condition holds, and from which one can")
        self.start = self.numbers[start]
        self._carve_all("flows", self._flow)
        if self.timed:
            self._carve_all("steps", self._step)
        if self.with_returns:
            self._carve_all("returns", self._return)

    @cached_property
    def escapes(self) -> bool:
        return any(link.place == "escape" for region in self.regions for link in region.links)

    @cached_property
    def escapes_at_rest(self) -> bool:
        resting = (r for r in self.regions if r.kind == "flows" and self.frame.stage_of(r.block).prelude == "resting")
        return any(link.place == "escape" for region in resting for link in region.links)

    def _carve_all(self, kind: Kind, resolve: Callable[[Block, tuple[Form, ...]], Outcome]) -> None:
        def carve(cell: int, block: Block, given: tuple[Form, ...]) -> Any:
            self.budget.checkpoint()
            if is_void(self.frame, block, given):
                return None
            crossing, ending = open_edges(self.frame, block, given)
            outcome = fitting_cut(self.frame, block, given, crossing + ending) or resolve(block, given)
            if outcome is None:
                return None
            if not isinstance(outcome, tuple):
                # Cuts along axes come first, since a slanted one leaves a region that fills its box only in part.
                thin = [axis for axis, (low, high) in enumerate(block[:-1]) if 0 < high - low < THIN - 1]
                outcome = middle_cut(block, thin[0]) if thin else ending[0] if ending else outcome
            if isinstance(outcome, tuple):
                return [list(outcome), *(carve(cell, half, given) for half in halves(block, outcome))]
            if isinstance(outcome, Form):
                sides = (outcome.negated(), outcome)
                return [form_to_json(outcome), *(carve(cell, block, (*given, side)) for side in sides)]
            if len(self.regions) >= MAX_REGIONS:
                raise TooManyCellsError
            enclosing = kind == "flows" and self.frame.enclosed
            corners = self._corners(outcome, block, given, self.cells[cell].order) if enclosing else _roundings(outcome)
            corners = [_scaled(links, ends) for ends in self._scale_ends(outcome) for links in corners]
            faces = _irredundant(crossing, block)
            self.regions += [Region(kind, cell, block, faces, tuple(links), n) for n, links in enumerate(corners)]
            return len(self.regions) - len(corners)

        self.trees[kind] = []
        for number, cell in enumerate(self.cells):
            *space, ticks = cell.block
            block = (*space, (ticks[1], ticks[1])) if kind == "steps" else cell.block
            stage = self.frame.stage_of(block)
            endless = stage.length is None
            wanted = {"flows": stage.span or endless, "steps": not endless, "returns": endless}[kind]
            self.trees[kind].append(carve(number, block, self.frame.faces) if wanted else None)

    def _flow(self, block: Block, given: tuple[Form, ...]) -> Outcome:
        links: list[Link] = []
        slanted: Form | None = None
        frame, fixed = self.frame, self.frame.fixed_counts(block)
        stage, last = frame.stage_of(block), frame.stages[-1]
        enters = stage.prelude == "resting" and stage is not last
        gathers = "reward" in frame.paid and stage.tested and (stage is last or not stage.prelude)
        for index in (*frame.rules_of(block).moves, *[frame.entry] * (enters or gathers)):
            move = frame.moves[index]
            values = tuple((name, fixed[name]) for name in self._reads[index] if name in fixed)
            top, bottom = (self._restricted(part, values) for part in (move.top, move.bottom))
            idle = not top or (move.awkward is not None and unblocked(move.reaction, self.frame.ranges(block)) is None)
            if index == frame.entry:
                place = self._place(move, block, given, ahead=1) if enters else "reward"
            else:
                place = None if idle else self._place(move, block, given)
            worth = frame.piece_of_formula(move.step, block, given) if place in frame.paid else None
            if isinstance(worth, Form):
                place, worth = straight_cut([worth], block) or worth, None
            if isinstance(place, tuple):
                return place
            if isinstance(place, Form):
                slanted = slanted or place
            elif place == "reward" and worth is not None and not worth.substitute(fixed):
                continue
            elif place is not None:
                links.append(Link(index, place, top.degree, bottom.degree, worth=worth))
            elif move.bottom.degree and settle(move.possible, block, given) is not False:
                # The check multiplies by the denominator of every reaction that is not blocked.
                links.append(Link(index, "nowhere", 0, bottom.degree))
        return slanted or links

    def _corners(self, links: list[Link], block: Block, given: tuple[Form, ...], order: int) -> list[list[Link]]:
        """The links with their rates enclosed: once, or else twice for each remainder that counts, at its two ends."""
        fitted = {link.move: link for link in links if link.move is not None}
        ranges, stage, rules = self.frame.ranges(block), self.frame.stage_of(block), self.frame.rules_of(block)
        for index in rules.enclosed:
            move = self.frame.moves[index]
            if settle(move.possible, block, given) is not False and (sources := unblocked(move.reaction, ranges)):
                require_sound(move, sources)
        for index, fit in fits_on(self.frame, block, order, fitted).items():
            self.budget.checkpoint()
            fitted[index] = replace(fitted[index], top_degree=fitted[index].top_degree + fit.degree, fit=fit)
        for index, (_, course) in zip(rules.moves, stage.reactions, strict=True):
            if course is not None and index in fitted and (link := fitted[index]).place != "nowhere":
                series = time_fit(course, stage, block, order)
                fitted[index] = replace(link, top_degree=link.top_degree + series.degree, time_fit=series)
        fits = [(index, fit) for index, k in fitted.items() for fit in (k.fit, k.time_fit) if fit and fit.weight]
        whole = sum(fit.weight for _, fit in fits)

        def corner(index: int, fit: Fit | TimeFit, end: int) -> list[Link]:
            link, shift = fitted[index], end * fit.remainder * whole / fit.weight
            link = replace(link, shift=shift) if fit is link.fit else replace(link, time_shift=shift)
            return list((fitted | {index: link}).values())

        return [corner(index, fit, end) for index, fit in fits for end in (1, -1)] or [list(fitted.values())]

    def _scale_ends(self, links: list[Link]) -> Iterator[dict[int | None, float]]:
        """Each choice of ends for the scales, by move. Rates that share a scale take the same end."""
        firing = (link.move for link in links if link.move is not None and link.place != "nowhere")
        scaled = {move: scale for move in firing if (scale := self.frame.moves[move].scale) is not None}
        scales = list(dict.fromkeys(scaled.values()))
        for ends in itertools.product(*map(ends_of, scales)):
            yield {move: float(ends[scales.index(scale)]) for move, scale in scaled.items()}

    def _restricted(self, polynomial: Polynomial, values: tuple[tuple[str, Any], ...]) -> Polynomial:
        key = (id(polynomial), values)
        if key not in self._rates:
            self._rates[key] = polynomial.substitute(dict(values))
        return self._rates[key]

    def _place(self, move: Move, block: Block, given: tuple[Form, ...], ahead: int = 0) -> Place | Cut | None:
        """So many ticks ahead. A prelude has one."""
        if settle(move.possible, block, given) is False:
            return None
        for kind, guard in (("possible", move.needs_case), *move.endings):
            verdict = settle(guard, block, given)
            if isinstance(verdict, list):
                return straight_cut(verdict, block) or verdict[0]
            if verdict and kind == "onward":
                ahead += 1
            elif verdict and kind != "possible":
                return kind
        for axis, (step, (first, last)) in enumerate(zip(move.step, self.frame.block, strict=True)):
            low, high = block[axis][0] + step, block[axis][1] + step
            if high < first or low > last:
                return None
            if low < first or high > last:
                return axis, (first - 1 if low < first else last) - step
        steps = (*move.step, ahead)
        found = locate(self.tree, tuple((low + s, high + s) for (low, high), s in zip(block, steps, strict=True)))
        if isinstance(found, tuple):
            return found[0], found[1] - steps[found[0]]
        return None if found is None else self.numbers[found]

    def _step(self, block: Block, given: tuple[Form, ...]) -> Outcome:
        tick = block[-1][1] + 1
        if tick > self.frame.stages[-1].last:
            paid = "horizon" in self.frame.paid
            worth = self.frame.piece_of_formula((0,) * self.frame.size, block, given) if paid else None
            return (
                straight_cut([worth], block) or worth
                if isinstance(worth, Form)
                else [Link(None, "horizon", worth=worth)]
            )
        if tick > self.frame.stage_of(block).last:
            return self._reset(block, given, tick)
        found = locate(self.tree, (*block[:-1], (tick, tick)))
        if isinstance(found, tuple):
            return found
        return [Link(None, "nowhere" if found is None else self.numbers[found])]

    def _reset(self, block: Block, given: tuple[Form, ...], tick: int) -> Outcome:
        links, undecided = [], []
        for landing in self.frame.rules[self.frame.index_at(tick)].landings:
            if isinstance(place := self._landing_place(landing, block, given, tick), list):
                undecided += place
                continue
            worth = self.frame.piece_of_formula(landing, block, given) if place in self.frame.paid else None
            if isinstance(worth, Form):
                undecided.append(worth)
            else:
                links.append(Link(None, place, landing=landing, worth=worth))
        return (straight_cut(undecided, block) or undecided[0]) if undecided else links

    def _landing_place(self, landing: Landing, block: Block, given: tuple[Form, ...], tick: int) -> Place | list[Form]:
        """Or else the forms that leave it open."""
        if misses_lattice(landing.image, self.frame.names, block):
            return "nowhere"
        for kind, guard in landing.endings:
            if (verdict := settle(guard, block, given)) is not False:
                return verdict if isinstance(verdict, list) else kind
        node, image = self.tree, (*landing.image, Polynomial.constant(tick))
        while isinstance(node, Fork):
            axis, last = node.cut
            if isinstance(verdict := settle(self.frame.axis_form(image[axis] - (last + 1)), block, given), list):
                return verdict
            node = node.above if verdict else node.below
        return "nowhere" if node is None else self.numbers[node]

    def _return(self, block: Block, given: tuple[Form, ...]) -> Outcome:
        verdict = (self.frame.scheduled and len(self.frame.stages) > 1) or settle(self._entered, block, given)
        if isinstance(verdict, list):
            return straight_cut(verdict, block) or verdict[0]
        return [Link(None, "escape")] if verdict else None


def _scaled(links: list[Link], ends: dict[int | None, float]) -> list[Link]:
    return [replace(link, scale=ends[link.move]) if link.move in ends else link for link in links]


def _roundings(links: list[Link]) -> list[list[Link]]:
    """The links of each rounding of a reset. One that leads nowhere is that of no state."""
    groups: dict[int, list[Link]] = {}
    for link in links:
        if link.landing is None:
            return [links]
        groups.setdefault(link.landing.rounding, []).append(link)
    return [[] if any(link.place == "nowhere" for link in group) else group for group in groups.values()] or [links]


def _irredundant(forms: list[Form], block: Block) -> tuple[Form, ...]:
    kept = list(dict.fromkeys(forms))
    for form in list(kept):
        if settle(form, block, [other for other in kept if other != form]) is True:
            kept.remove(form)
    return tuple(kept)
