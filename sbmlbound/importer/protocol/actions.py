"""Which events and rate rules matter, and which of them a count can influence."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace

from sbmlbound.importer.description import Driver, EventEntry, Formula, Symbol, reads_through
from sbmlbound.importer.kinetics.steps import dependence_problems
from sbmlbound.importer.kinetics.values import Running
from sbmlbound.importer.messages import CORRECT_IT, INFER_REACTIONS, decimal
from sbmlbound.importer.timeline.program import Action, Change, UnreadableError, with_arguments
from sbmlbound.kernel.model.expression import ONE, ZERO, Call, Expression, Number, call, species_in
from sbmlbound.kernel.model.schedule import Draw
from sbmlbound.language.finishing import with_unusable_constants_named
from sbmlbound.language.folding import multiply
from sbmlbound.language.obstacles import INFINITY, UNDEFINED, obstacles_in


@dataclass(frozen=True)
class Drives:
    """All that changes other than by reactions. A variable is `@id`, and holds an amount if it is a species."""

    initial: Mapping[str, Expression]  # of the variables, and of the counts that are random
    draws: Mapping[str, Draw]  # those at the start
    slopes: Mapping[str, Expression]
    actions: tuple[Action, ...]


def read_drives(running: Running) -> Drives:
    description, start = running.description, running.start
    draws = {
        leaf: Draw(draw.kind, tuple(map(start.values.evaluate, draw.arguments)))
        for leaf, draw in description.draws.items()
    }
    initial = {f"@{name}": running.at_start(name) for name in running.variables}
    for name in running.changing if draws else ():
        if start.is_random(amount := start.amount(name)):
            initial[name] = multiply(running.scale, amount)
            _check_unit(running, name, "an initial assignment", start.values[name], initial[name], draws)
    for name, value in initial.items():
        used = with_arguments(species_in(value), draws).intersection(draws)
        for formula in (value, *(argument for leaf in sorted(used) for argument in draws[leaf].arguments)):
            subject = f"the initial value of {description.label(name.lstrip('@'))}"
            _check(running, [name], subject, formula, draws, is_constant=True)
    slopes: dict[str, Expression] = {}
    actions = []
    for driver in running.followed:
        if driver.event:
            actions.append(_action(running, driver, driver.event))
            continue
        name = f"@{driver.targets[0]}"
        subject = f"the rate rule for {description.label(name[1:])}"
        if name in slopes:
            raise UnreadableError([name], f"{description.label(name[1:])} has more than one rate rule", CORRECT_IT)
        slopes[name] = running.spelled_out(driver.activity)
        _check(running, [name], subject, slopes[name])
    return Drives(initial, draws, slopes, tuple(actions))


def _without_gaps(formula: Expression) -> Expression:
    """A branch with no value may never be taken."""
    if not isinstance(formula, Call):
        return formula
    is_choice = formula.function == "if"
    parts = (ZERO if is_choice and part in (UNDEFINED, INFINITY) else _without_gaps(part) for part in formula.arguments)
    return call(formula.function, *parts)


def _check(
    running: Running,
    targets: Iterable[str],
    subject: str,
    formula: Expression,
    draws: Collection[str] = (),
    *,
    is_constant: bool = False,
) -> None:
    named = with_unusable_constants_named(formula if is_constant else _without_gaps(formula))
    faults = call("add", *(Symbol(leaf) for leaf in sorted(species_in(named).difference(draws))))
    for problem in dependence_problems(running, f"{subject} depends on", faults) if obstacles_in(faults) else ():
        raise UnreadableError(targets, problem.cause, problem.way_out)


def _check_unit(
    running: Running, name: str, setter: str, value: Expression, count: Expression, draws: Mapping[str, Draw]
) -> None:
    """Whoever sets a species to a bare draw means molecules, but the file says whole substance units."""
    draw = draws.get(value.species) if isinstance(value, Symbol) else None
    if draw is None or running.scale == ONE or count == value or (draw.kind, draw.arguments[0]) == ("binomial", ONE):
        return
    form = f"binomial(N*{name}, p)/N" if draw.kind == "binomial" else f"{draw.kind}(N*mean)/N"
    raise UnreadableError(
        [name],
        f"{setter} gives {running.description.label(name)} a {draw.kind} draw of whole substance units, each of "
        f"{decimal(running.scale.value)} molecules",
        f"To draw molecules, write {form}, where N is the scale, times the compartment's size for a concentration. "
        "A random initial count from --set is in molecules.",
    )


def _action(running: Running, driver: Driver, event: EventEntry) -> Action:
    description = running.description
    changes, draws = [], dict[str, Draw]()
    for name, formula in event.assignments.items():
        if name not in driver.targets:
            continue
        entry, target = description.species.get(name), name if name in running.changing else f"@{name}"
        if name in running.rules:
            cause = f"{driver.label} sets {description.label(name)}, which an assignment rule defines"
            raise UnreadableError([target], cause, CORRECT_IT)
        size = ONE if entry is None or entry.means_amount else running.spelled_out(Symbol(entry.compartment))
        value, factor = running.spelled_out(formula), multiply(running.scale if target == name else ONE, size)
        own = {
            leaf: Draw(description.draws[leaf].kind, tuple(map(running.spelled_out, description.draws[leaf].arguments)))
            for leaf in sorted(with_arguments(species_in(value), description.draws).intersection(description.draws))
        }
        for part in (value, factor, *(argument for draw in own.values() for argument in draw.arguments)):
            _check(running, [target], f"the value that {driver.label} gives {description.label(name)}", part, own)
        if target == name:
            _check_unit(running, name, driver.label, value, multiply(value, factor), own)
        draws |= own
        changes.append(Change(target, value, factor) if species_in(factor) else Change(target, multiply(value, factor)))

    def read(formula: Formula, what: str) -> Expression:
        value = running.spelled_out(formula)
        _check(running, [change.target for change in changes], f"the {what} of {driver.label}", value)
        return value

    delay = event.delay and read(event.delay, "delay")
    return Action(
        event.id,
        event.name,
        driver.label,
        read(driver.activity, "trigger"),
        tuple(changes),
        draws,
        event.priority and read(event.priority, "priority"),
        None if delay == ZERO else delay,
        event.persistent,
        event.early,
        event.initially,
    )


def influenced(running: Running, drives: Drives, tied: Collection[str]) -> tuple[set[str], set[str]]:
    """The variables and the events that are left to chance, since they depend on a count or a draw."""
    variables = {name for name, value in drives.initial.items() if name.startswith("@") and species_in(value)}
    events, watched = set(tied), {action.id: action.watches for action in drives.actions}

    def is_random(leaves: Iterable[str], draws: Collection[str] = ()) -> bool:
        return any(name in running.changing or name in variables or name in draws for name in leaves)

    def may_tie(one: Action, other: Action) -> bool:
        if one.priority is None or other.priority is None:
            return False
        differ = (
            isinstance(one.priority, Number) and isinstance(other.priority, Number) and one.priority != other.priority
        )
        return not differ and (one.clashes(other, watched) or other.clashes(one, watched))

    size = None
    while size != (size := len(variables) + len(events)):
        for action in drives.actions:
            if is_random(action.watches) or any(may_tie(action, each) for each in drives.actions if each.id in events):
                events.add(action.id)
            changes = (each for each in action.changes if each.target.startswith("@"))
            variables |= {c.target for c in changes if action.id in events or is_random(action.reads(c), action.draws)}
        variables |= {name for name, slope in drives.slopes.items() if is_random(species_in(slope))}
    if continuous := sorted(variables.intersection(drives.slopes)):
        raise UnreadableError(
            continuous[:1],
            f"a rate rule changes {running.description.label(continuous[0][1:])} in a way that depends on counts",
            INFER_REACTIONS,
        )
    return variables, events


def needed_part(drives: Drives, wanted: Iterable[str]) -> Drives:
    """What the wanted counts and variables depend on."""
    needs = {name: set(species_in(slope)) for name, slope in drives.slopes.items()}
    for action in drives.actions:
        for change in action.changes:
            needs.setdefault(change.target, set()).update(action.watches, action.reads(change))
    links = {name: call("add", *map(Symbol, leaves)) for name, leaves in needs.items()}
    kept = reads_through(links, *map(Symbol, wanted))
    actions = []
    for action in drives.actions:
        if changes := tuple(change for change in action.changes if change.target in kept):
            read = frozenset[str]().union(*map(action.reads, changes))
            actions.append(replace(action, changes=changes, draws={k: v for k, v in action.draws.items() if k in read}))
    initial, slopes = ({k: v for k, v in each.items() if k in kept} for each in (drives.initial, drives.slopes))
    return Drives(initial, drives.draws, slopes, tuple(actions))
