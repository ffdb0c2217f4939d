"""Puts the drives, the modes and the signals of a model together, into a network with a schedule."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from sbmlbound.importer.description import Driver, Symbol
from sbmlbound.importer.kinetics.dummies import keep_blockers
from sbmlbound.importer.kinetics.values import Running
from sbmlbound.importer.limits import MAX_UNROLLED_CUTS
from sbmlbound.importer.messages import listing
from sbmlbound.importer.protocol.actions import influenced, needed_part, read_drives
from sbmlbound.importer.protocol.modes import as_modes
from sbmlbound.importer.protocol.signals import Signals
from sbmlbound.importer.protocol.signs import MAX_CUTS, TimedSigns
from sbmlbound.importer.timeline.clock import for_network
from sbmlbound.importer.timeline.program import Action, Program, UnreadableError, with_arguments
from sbmlbound.importer.timeline.resets import resets_for
from sbmlbound.importer.timeline.unrolling import Timeline, unroll
from sbmlbound.kernel.model.expression import ONE, Count, Expression, Number, species_in
from sbmlbound.kernel.model.network import Network, Reaction, Species
from sbmlbound.kernel.model.schedule import TIME, Draw, Event, Schedule
from sbmlbound.language.finishing import finished
from sbmlbound.language.folding import multiply, substitute, with_values
from sbmlbound.language.forms import read_by
from sbmlbound.language.printer import format_expression

# Times at which something happens: those worked out on loading, and for a question with no horizon.
CUTS_ON_LOADING, CUTS_WITHOUT_HORIZON = 64, 500


@dataclass(frozen=True)
class Unrolled:
    network: Network
    notes: tuple[str, ...]
    stopped_by: str


@dataclass(frozen=True)
class Continuation:
    """Works out more of a schedule that has an end."""

    program: Program
    network: Network  # with no schedule, and no species that only the timeline needs

    def __call__(self, horizon: Fraction | None) -> Unrolled:
        cuts = CUTS_WITHOUT_HORIZON if horizon is None else MAX_UNROLLED_CUTS
        return self.joined(unroll(self.program, cuts, horizon, lenient=True))

    def joined(self, timeline: Timeline) -> Unrolled:
        schedule, network = timeline.schedule, self.network
        hidden = dict.fromkeys(each.species for each in schedule.assignments if each.species not in network.initial)
        species = (*network.species, *(Species(name, name, 0) for name in hidden))
        return Unrolled(Network(species, network.reactions, schedule), timeline.notes, timeline.stopped_by)


class Protocol:
    """`tied` has the events whose order is left to chance. Raise UnreadableError or TiedError."""

    def __init__(self, running: Running, tied: Collection[str]) -> None:
        description = running.description
        self._taken = frozenset({*description.species, *description.quantities})
        drives = read_drives(running)
        # A reaction that changes nothing needs no rate.
        laws = [running.spelled_out(Symbol(each.id)) for each in description.reactions if running.changes_counts(each)]
        variables, _ = influenced(running, replace(drives, slopes={}), tied)
        drives = needed_part(drives, {*running.changing, *read_by(laws), *variables.difference(drives.slopes)})
        variables, events = influenced(running, drives, tied)
        self.modes, drives = as_modes(description, drives, variables, self._taken)
        self._owners = {mode.species.id: name for name, mode in self.modes.items()}
        self._taken |= self._owners.keys()
        self._triggered = [action for action in drives.actions if action.id in events]
        self._drives, self._events = drives, events
        running.set_modes({name: mode.value for name, mode in self.modes.items()})
        self._running = running

    @property
    def species(self) -> tuple[Species, ...]:
        return tuple(mode.species for mode in self.modes.values())

    @property
    def touched(self) -> set[str]:
        """The counts that an event or a draw reads or sets."""
        drives = self._drives
        read = (each.watches.union(each.writes, *map(each.reads, each.changes)) for each in drives.actions)
        return set(drives.initial).union(*read)

    def follows(self, driver: Driver) -> bool:
        if driver.event:
            return any(action.id == driver.event.id for action in self._drives.actions)
        return driver.is_rule and f"@{driver.targets[0]}" in self._drives.slopes

    def owner(self, target: str) -> str:
        """The file's id."""
        return self._owners.get(target, target.lstrip("@"))

    def signs(self, species: Sequence[Species], rates: Sequence[Expression]) -> TimedSigns:
        signals = self._signals()
        for leaf in sorted(read_by(rates) - {TIME.species}):
            signals.lifted(Count(leaf))
        for rate in rates:
            signals.lifted(rate)
        timeline = unroll(self._program(signals), MAX_CUTS)
        return TimedSigns(timeline.schedule, {each.id: each.initial for each in species})

    def scheduled(
        self, network: Network, notes: list[str]
    ) -> tuple[Network, Continuation | None, dict[str, Expression]]:
        """Also the way to go on, if the schedule has an end, and the signals that turned out to be constants."""
        signals = self._signals()
        reactions = tuple(replace(each, propensity=signals.lifted(each.propensity)) for each in network.reactions)
        rest = Continuation(self._program(signals), replace(network, reactions=reactions))
        unrolled = rest.joined(timeline := unroll(rest.program, CUTS_ON_LOADING))
        notes += [*self._notes(timeline.schedule), *timeline.notes]
        if timeline.schedule.end is not None:
            return unrolled.network, rest, {}
        constants = _constants(timeline.schedule)
        return _with_constants(unrolled.network, timeline.schedule, constants), None, constants

    def notes_on_draws(self, written: Collection[str]) -> list[str]:
        """`written` has the draws of the file, as against those of `set`."""
        running, drives = self._running, self._drives
        reads = [(name, with_arguments(species_in(value), drives.draws)) for name, value in drives.initial.items()]
        reads += [(change.target, action.reads(change)) for action in drives.actions for change in action.changes]
        drawn = [self.owner(name) for name, read in reads if not read.isdisjoint(written)]
        concentrations = {
            name
            for name, entry in running.changing.items()
            if name in drawn and not entry.means_amount and running.values[entry.compartment] != ONE
        }
        names = listing(running.description.shown(n) for n in drawn if running.scale != ONE or n in concentrations)
        note = (
            f"A draw reads and gives numbers in the file's units, which are not molecules: {names}. With N molecules "
            "to the unit, poisson(N*mean)/N and binomial(N*X, p)/N draw single molecules."
        )
        return [note] if names else []

    def _signals(self) -> Signals:
        return Signals(self._running.named, self._drives.slopes, self._taken, self._running.description.draws)

    def _program(self, signals: Signals) -> Program:
        drives, steady = self._drives, dict[str, tuple[Action, ...]]()
        events = tuple(self._event(action, signals) for action in self._triggered)
        for action, event in zip(self._triggered, events, strict=True):
            for name in sorted(name for name in read_by(event.formulas) if name[0] == "@" != name[1]):
                steady[name] = (*steady.get(name, ()), action)
        random = {name: value for name, value in drives.initial.items() if not name.startswith("@")}
        start = resets_for(random, drives.draws, self._taken, "an initial assignment") if random else []
        read = (action.watches.union(*map(action.reads, action.changes)) for action in self._triggered)
        if len(start) > 1 and any(not names.isdisjoint(random) for names in read):
            raise UnreadableError(
                random,
                f"an event reads random initial counts that depend on one another: {listing(map(repr, random))}",
                "Give each of them one draw of its own.",
            )
        return Program(
            {name: value for name, value in drives.initial.items() if name not in random},
            drives.slopes,
            tuple(action for action in drives.actions if action.id not in self._events),
            tuple(start),
            {action.id: action.watches for action in drives.actions},
            self._taken,
            events,
            signals.formulas,
            steady,
        )

    def _event(self, action: Action, signals: Signals) -> Event:
        def lifted(formula: Expression) -> Expression:
            return signals.lifted(formula, for_event=True)

        others = {name for each in self._drives.actions if each is not action for name in each.writes}
        for change in action.changes if action.early else ():
            if species_in(change.factor) and (action.delay is not None or species_in(change.factor) & others):
                raise UnreadableError(
                    [change.target],
                    f"{action.label} depends on counts, and sets a concentration whose volume may change first",
                    "Set useValuesFromTriggerTime to false (fromTrigger=false in Antimony), or give the species only "
                    "substance units.",
                )
        values = {change.target: lifted(multiply(change.value, change.factor)) for change in action.changes}
        draws = {leaf: Draw(draw.kind, tuple(map(lifted, draw.arguments))) for leaf, draw in action.draws.items()}
        *first, assignments = resets_for(values, draws, self._taken, action.label)
        if first:
            raise UnreadableError(
                action.writes,
                f"{action.label} depends on counts, and has a value with several draws, or a draw in several values",
                "Give each value at most one draw of its own.",
            )
        trigger, priority, delay = (
            formula and for_network(finished(lifted(formula)))
            for formula in (action.trigger, action.priority, action.delay)
        )
        assert trigger is not None
        return Event(
            action.id, trigger, assignments, priority, action.persistent, action.early, action.initially, delay
        )

    def _notes(self, schedule: Schedule) -> list[str]:
        shown = self._running.description.shown
        values = [
            f"{shown(name)} = {format_expression(for_network(m.value), digits=6)}" for name, m in self.modes.items()
        ]
        assignments = list(dict.fromkeys(schedule.assignments))
        topics = {
            "Parameters that counts or draws decide are kept in hidden species: {}.": values,
            "An event may give a count a fraction. It then goes to one of the two nearest whole numbers, at random and "
            "on its own, keeping the mean: {}.": [
                shown(each.species) for each in assignments if _has_fraction(each.value)
            ],
            "An event gives {} a fixed number of molecules that is not whole. If the file means concentrations, pass "
            "--scale.": [
                shown(each.species)
                for each in assignments
                if isinstance(each.value, Number) and each.value.value.denominator > 1 and self._running.scale == ONE
            ],
            "An event runs on the counts of the moment at which it was triggered (useValuesFromTriggerTime), which "
            "hidden species keep: {}. So a delayed X = X + 20 forgets what happened to X during the delay. If it "
            "should not, set that flag to false.": [
                each.species
                for each in assignments
                if each.species not in self._taken and each.draw is None
                if isinstance(each.value, Count)
            ],
        }
        return [text.format(listing(names)) for text, names in topics.items() if names]


def _has_fraction(value: Expression) -> bool:
    if isinstance(value, Number | Count):
        return isinstance(value, Number) and value.value.denominator != 1
    if value.function in ("add", "mul", "min", "max", "abs", "if"):
        return any(map(_has_fraction, value.arguments[value.function == "if" :]))
    return value.function not in ("floor", "ceil", "ge", "gt", "eq", "and", "or", "not")


def _constants(schedule: Schedule) -> dict[str, Expression]:
    columns = zip(*(phase.signals for phase in schedule.phases), strict=True)
    return {
        first.id: value
        for first, *others in columns
        if first.slope is None and all(each == first for each in others)
        if not species_in(value := substitute(first.value, lambda leaf: leaf)) and not species_in(first.value)
    }


def _with_constants(network: Network, schedule: Schedule, constants: Mapping[str, Expression]) -> Network:
    def rewritten(reaction: Reaction) -> Reaction:
        if constants.keys().isdisjoint(species_in(reaction.propensity)):
            return reaction
        rate = finished(with_values(reaction.propensity, constants))
        return replace(reaction, propensity=for_network(rate))

    real = set(read_by(each.propensity for each in network.reactions))
    reactions = keep_blockers([*map(rewritten, network.reactions)], real)
    kept = read_by(formula for event in schedule.events for formula in event.formulas)
    gone = constants.keys() - kept
    phases = tuple(replace(p, signals=tuple(s for s in p.signals if s.id not in gone)) for p in schedule.phases)
    acts = schedule.events or any(phase.signals or phase.reset for phase in phases)
    return Network(network.species, reactions, replace(schedule, phases=phases) if acts else None)
