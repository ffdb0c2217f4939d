"""Wild small networks, and what is true of them by visiting states one at a time."""

import itertools

import oracle
from hypothesis import strategies as st
from oracle import evaluate

from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.question import Problem


def problem(until, initial, *reactions, before=None):
    """Nothing is dropped, unlike in `Question.problem`."""
    stop = FALSE if before is None else oracle.condition(before, initial)
    return Problem(oracle.network(initial, *reactions), oracle.condition(until, initial), stop)


def formula(text):
    return oracle.network({"X": 0, "Y": 0, "Z": 0}, ({}, text)).reactions[0].propensity


def points(ranges, reach=12):
    """The whole points of a box; on an endless axis, the first few and two far out."""
    axes = [
        range(low, high + 1) if high is not None else [*range(low, low + reach), low + 90, low + 500]
        for low, high in ranges.values()
    ]
    return (dict(zip(ranges, counts, strict=True)) for counts in itertools.product(*axes))


def is_live(chain, counts):
    return not evaluate(chain.target, counts) and not evaluate(chain.before, counts)


def arrived(chain, counts):
    return evaluate(chain.target, counts) and not evaluate(chain.before, counts)


def jumps(chain, counts):
    """The rate and the result of each firing that is not blocked."""
    for reaction in chain.network.reactions:
        after = {name: count + dict(reaction.change).get(name, 0) for name, count in counts.items()}
        if min(after.values()) >= 0 and (rate := evaluate(reaction.propensity, counts)):
            yield rate, after


def reachable(chain, start=None, most=250):
    """The first states that can follow, with those where the chain stops."""
    states = [start or chain.network.initial]
    seen = {tuple(states[0].values())}
    for counts in itertools.islice(states, most):
        for _, after in jumps(chain, counts) if is_live(chain, counts) else ():
            if (key := tuple(after.values())) not in seen:
                seen.add(key)
                states.append(after)
    return states


def keeps_invariants(chain, invariant_set, counts):
    start = chain.network.initial
    return all(
        sum(w * (counts[name] - start[name]) for name, w in zip(start, row, strict=True)) <= 0
        for row in invariant_set.invariants
    )


def invariant_set_states(chain, invariant_set, reach=12):
    ranges = {name: (0, limit) for name, limit in zip(chain.network.ids, invariant_set.limits, strict=True)}
    return (x for x in points(ranges, reach) if is_live(chain, x) and keeps_invariants(chain, invariant_set, x))


@st.composite
def boxes(draw, names="XY"):
    widths = st.sampled_from([0, 1, 2, 5, 11, None])
    ends = {name: (draw(st.integers(0, 4)), draw(widths)) for name in names}
    return {name: (low, None if width is None else low + width) for name, (low, width) in ends.items()}


@st.composite
def conditions(draw, names="XY"):
    def atom():
        a, b = draw(st.sampled_from(names)), draw(st.sampled_from(names))
        left = draw(
            st.sampled_from([a, a, a, f"{a} + 2*{b}", f"3*{a} - 2*{b}", f"{a}*{b}", f"{a}/2", f"max({a}, {b})"])
        )
        return f"{left} {draw(st.sampled_from(['>=', '>=', '>', '==', '<=', '!=']))} {draw(st.integers(0, 7))}"

    return draw(st.sampled_from(["{}", "{}", "{} or {}", "{} and {}", "not ({} and {})"])).format(atom(), atom())


@st.composite
def problems(draw, *, decay=False):
    names = draw(st.sampled_from(["X", "XY", "XY", "XYZ"]))
    species = st.sampled_from(names)
    laws = ["1", "2", "{a}", "{a}", "{a}*{b}", "{a}*({a} - 1)", "max(0, 3 - {a})", "4/(1 + {a}^2)", "3*{a}/(2 + {b})"]
    reactions = [
        (
            draw(st.dictionaries(species, st.sampled_from([-2, -1, -1, 1, 1, 2]), min_size=1, max_size=2)),
            draw(st.sampled_from(laws)).format(a=draw(species), b=draw(species)),
        )
        for _ in range(draw(st.integers(1, 4)))
    ]
    if decay:
        reactions += [({name: -1}, draw(st.sampled_from([name, f"3*{name}", "2"]))) for name in names]
    before = draw(conditions(names)) if draw(st.integers(0, 5)) == 0 else None
    return problem(draw(conditions(names)), {n: draw(st.integers(0, 4)) for n in names}, *reactions, before=before)


def malformed(data):
    """Copies of JSON data, each with one entry of the wrong type, or one list or object of the wrong size."""
    if isinstance(data, int):
        yield from (float(data), bool(data), str(data), [data])
    elif isinstance(data, list):
        yield from ("list", {"0": 0}, 0)
        for index, entry in enumerate(data[:4]):
            yield from ([*data[:index], wrong, *data[index + 1 :]] for wrong in malformed(entry))
        yield [*data, "more"]
    elif isinstance(data, dict):
        yield from ([], {**data, "more": 1})
        for key, entry in data.items():
            yield from ({**data, key: wrong} for wrong in malformed(entry))
    else:
        yield 0.5
