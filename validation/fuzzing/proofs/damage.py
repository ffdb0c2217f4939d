"""Changes to a certificate's JSON, in place.

A *nudge* keeps a proof well formed, so that it may prove more than is true. A *twist* asks another question of the same
proofs. *Havoc* is any change of structure.
"""

import copy
import math
from collections import defaultdict
from fractions import Fraction

import numpy as np

MEASURES = ["mean", "second_moment", "probability", "arrived_mean", "arrived_second_moment"]
WORDS = [
    MEASURES,
    ["lower", "upper"],
    ["final", "arrived", "accumulated"],
    ["solve", "uniformization", "pieces", "exponential"],
    ["follow", "window", "absorb", "settle", "pulse"],
    ["start", "excluded", "dead_end", "trap"],
]
# Names that the check gives to things of its own.
NAMES = ["", "y0", "y1", "v0", "u0", "round", "the clock", "\00", "@k", "@@time", "@@elapsed", "@@drawn", "@@origin"]
INTEGERS = [0, -1, 1, 200, 10**4, 10**6, 10**8, 2**31, 2**50, 2**63 - 1, 2**63, -(2**63), 10**30, 10**400, 10**4000]
FLOATS = [0.0, -0.0, -1.0, 5e-324, 1e-300, 1e-100, 1e-9, 1e9, 1e100, 1.7e308, -1.7e308, math.inf, -math.inf, math.nan]
FRACTIONS = ["0", "-1", "1/0", "1e3", "0x" + "f" * 5000, "1/0x" + "f" * 5000]
FRACTIONS += [f"{sign}1{'0' * zeros}" for zeros in (4, 7, 12, 30, 320, 3000) for sign in ("", "1/")]
FORMULAS = [
    ["pow", "10", ["pow", "10", "100"]],
    ["pow", ["count", "X"], "1000000"],
    ["pow", ["add", ["count", "X"], "1"], "199"],
    ["pow", "2", ["count", "X"]],
    ["factorial", ["factorial", "20"]],
    ["factorial", ["count", "X"]],
    ["exp", ["exp", ["exp", ["count", "X"]]]],
    ["tan", "1" + "0" * 300],
    ["div", "1", "0"],
    ["div", "1", ["count", "X"]],
    ["ln", "0"],
    ["pow", "-1", "1/2"],
    ["mul", "-1", ["count", "X"]],
    ["count", "@@time"],
]
OTHERS = [None, True, False, "", "x" * 10_000, "\x1b[2J\0\ud800", [], {}, [[]], [None], {"kind": "cut"}]


def places(value, path=()):
    """Each container and key, with its path. All entries of a list have one path."""
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        yield (own := (*path, key if isinstance(value, dict) else "*")), value, key
        if isinstance(item, dict | list):
            yield from places(item, own)


def pick(random, value):
    """All paths are as likely, so that long lists of coefficients do not take every change."""
    groups = defaultdict(list)
    for path, *place in places(value):
        groups[path].append(place)
    return random.choice(random.choice(list(groups.values()))) if groups else ([None], 0)


def replace_all(value, old, new):
    for _, holder, key in list(places(value)):
        if type(holder[key]) is type(old) and repr(holder[key]) == repr(old):
            holder[key] = copy.deepcopy(new)


def _near(random, number):
    return random.choice([number + 1, number - 1, number * 2, number / 2, number * 0, -number, number * 5 + 9])


def _fraction(text):
    try:
        return Fraction(text)
    except (ValueError, ZeroDivisionError):
        return None


def nudge(random, document, grafts):
    """`grafts` holds the values that other proofs have under each key."""
    holder, key = pick(random, document["proofs"])
    value, chance = holder[key], random.random()
    if isinstance(value, dict) and chance < 0.5:
        name = random.choice([name for name in grafts if set(grafts[name][0]) & set(value)] or list(grafts))
        value[name] = copy.deepcopy(random.choice(grafts[name][1]))
    elif key in grafts and (chance < 0.25 or value is None):
        holder[key] = copy.deepcopy(random.choice(grafts[key][1]))
    else:
        holder[key] = None if chance > 0.93 else _nudged(random, value)


def _nudged(random, value):
    match value:
        case None:
            return random.choice([0, 1, 3, 20, "1", []])
        case bool():
            return not value
        case int():
            return int(_near(random, value))
        case float():
            return random.choice([_near(random, value), value * 1.01, value * 0.99, value * 1e-6, 1e-3])
        case str() if _fraction(value) is not None:
            return str(_near(random, Fraction(value)))
        case str():
            return random.choice(next((words for words in WORDS if value in words), [value]))
        case list() if value:
            at = random.randrange(len(value))
            shorter, longer = value[:at] + value[at + 1 :], value[: at + 1] + copy.deepcopy(value[at:])
            return random.choice([shorter, longer, value[:at], value[::-1], []])
        case dict() if value:
            gone = random.choice(list(value))
            return {key: item for key, item in value.items() if key != gone}
        case np.ndarray() if value.size and value.ndim:
            changed, at = value.copy(), random.randrange(value.size)
            changed.flat[at] = _near(random, value.flat[at].item())
            scaled = (value * random.choice([0, 0.5, 0.999, 1.001, 2, -1])).astype(value.dtype)
            return random.choice([changed, changed, changed, scaled, scaled, value[..., ::-1], value[..., :-1]])
    return value


def splice(random, document, other):
    proofs, own = copy.deepcopy(other["proofs"]), document["proofs"]
    ranges = document["question"].get("ranges")
    choices = [proofs, own + proofs, [{"kind": "throughout", "proof": proof} for proof in own]]
    choices.append([{"kind": "conditions", "sooner": random.random() < 0.5, "proofs": own}])
    for name, low, high in ranges or ():
        at = str(Fraction(low) + (Fraction(high) - Fraction(low)) * random.randrange(5) / 4)
        choices.append([{"kind": "cut", "parameter": name, "at": at, "below": own, "above": copy.deepcopy(own)}])
    document["proofs"] = random.choice(choices)


def twist(random, document):
    """Counts stay small, so that the answer can be enumerated."""
    random.choice([_ask_another, _ask_another, _move_horizon, _add_condition, _change_model, _change_model])(
        random, document
    )


def _condition(random, document):
    species = random.choice(document["network"]["species"])
    count, level = ["count", species["id"]], str(max(0, species["initial"] + random.randint(-2, 4)))
    comparisons = [["ge", count, level], ["ge", level, count], ["eq", count, level], ["gt", count, level]]
    # No parser writes the last: a number is true where it is not 0.
    return random.choice([*comparisons, *comparisons, ["min", "0", ["add", level, ["mul", "-1", count]]]])


def _ask_another(random, document):
    question = document["question"]
    question["conditional"] = random.random() < 0.35
    if question["quantity"] == "expect":
        count = ["count", random.choice(document["network"]["species"])["id"]]
        formula = random.choice([count, ["mul", count, count], ["add", "-3", count], "1", _condition(random, document)])
        replace_all(document["proofs"], question["formulas"][0], formula)
        question["formulas"][0], question["accumulated"] = formula, random.random() < 0.4
        question["conditional"] &= not question["accumulated"]
        at_arrival = question["conditional"] or (question["horizons"] == [None] and question["target"] != "0")
        for kind in WORDS[2]:
            replace_all(
                document["proofs"], kind, "accumulated" if question["accumulated"] else WORDS[2][bool(at_arrival)]
            )
        return
    quantities = ["mfpt", "probability", "variance", *["quantile"] * (question["horizons"] == [None])]
    question["quantity"], question["level"] = random.choice(quantities), "1/2"
    for path, holder, key in list(places(document["proofs"])):
        if key in ("measures", "subjects"):
            holder[key] = MEASURES[: random.choice([3, 3, 5])]
        elif key in ("measure", "subject") and isinstance(holder[key], str) and "started" not in path:
            holder[key] = random.choice(MEASURES)


def _move_horizon(random, document):
    horizons = document["question"]["horizons"]
    old = horizons[at := random.randrange(len(horizons))]
    new = random.choice([None, "0", "1/3", "1", "5", *[str(Fraction(old or 1) * n / 4) for n in (2, 3, 5, 8)]])
    horizons[at] = new
    for _, holder, key in list(places(document["proofs"])) if random.random() < 0.8 else ():
        if key in ("horizon", "horizons"):
            holder[key] = new if key == "horizon" else [new if time == old else time for time in holder[key] or ()]


def _add_condition(random, document):
    question, key = document["question"], random.choice(["target", "target", "before", "after", "resting"])
    if key == "resting":
        document[key] = {"network": copy.deepcopy(document["network"])}
        if random.random() < 0.5:
            del document[key]
    elif key == "after" and key in question and random.random() < 0.5:
        del question[key]
    else:
        joined = [random.choice(["and", "or"]), question.get(key, "0"), _condition(random, document)]
        question[key] = random.choice([joined, joined[2], "0"])


def _change_model(random, document):
    chain = random.choice([document, document.get("resting", document)])
    species, reactions = chain["network"]["species"], chain["network"]["reactions"]
    reaction, chance = random.choice(reactions), random.random()
    if "schedule" in chain and chance < 0.5:
        _change_schedule(random, chain["schedule"])
    elif (ranges := document["question"].get("ranges")) and chance < 0.4:
        ranges[0][1:] = [str(Fraction(end) * random.randint(2, 6) / 4) for end in ranges[0][1:]]
    elif chance < 0.15:
        # The rate is then negative somewhere, or is not 0 where the firing is blocked.
        reaction["propensity"] = ["add", random.choice(["-3/2", "-1/2", "1/2"]), reaction["propensity"]]
    elif chance < 0.6:
        factor = random.choice(["0", "1/2", "9/10", "11/10", "3/2", ["not", _condition(random, document)]])
        reaction["propensity"] = ["mul", factor, reaction["propensity"]]
    elif chance < 0.7:
        reactions.append(copy.deepcopy(reaction))
    elif chance < 0.8 and len(species) == 1:
        name = random.choice(list(reaction["change"]))
        reaction["change"][name] *= 2
    else:
        changed = random.choice(species)
        changed["initial"] += random.randint(-min(2, changed["initial"]), 2)


def _change_schedule(random, schedule):
    phases, holder, key = schedule["phases"], *pick(random, schedule)
    if isinstance(value := holder[key], bool):
        holder[key] = not value
    elif isinstance(value, str) and _fraction(value) is not None:
        holder[key] = str(Fraction(value) * random.randint(0, 6) / 4)
    elif random.random() < 0.5:
        schedule["period"] = None if schedule["period"] else str(Fraction(phases[-1]["start"]) + 1)
    else:
        phases.append(copy.deepcopy(random.choice(phases)))
        phases[-1]["start"] = str(Fraction(phases[-2]["start"]) + Fraction(random.randint(0, 4), 2))


def rename(random, document):
    """The answer stays the same."""
    ids = [species["id"] for species in document["network"]["species"]]
    old, new = random.choice(ids + [name for name, *_ in document["question"].get("ranges", [])]), random.choice(NAMES)
    replace_all(document, old, new)
    for _, holder, key in list(places(document)):
        if key == old:
            holder[new] = holder.pop(old)


def rescale(random, document):
    """Every time becomes so many times as long, up to and past the ends of floating point. Gives that factor."""
    unit = Fraction(2) ** (random.choice([-1, 1]) * random.choice([30, 160, 300, 328, 332, 500, 960, 1070, 1400]))

    def longer(time):
        return str(Fraction(time) * unit) if isinstance(time, str) and _fraction(time) is not None else time

    for _, holder, key in list(places(document)):
        value = holder[key]
        if key == "propensity":
            holder[key] = ["mul", str(1 / unit), value]
        elif key in ("horizon", "until"):
            holder[key] = longer(value)
        elif key in ("horizons", "earlier") and isinstance(value, list):
            holder[key] = list(map(longer, value))
        elif key == "stages" and isinstance(value, list):
            holder[key] = [[*map(longer, stage[:1]), *stage[1:]] for stage in value]
        elif key == "stages" and value is not None and 1e-300 < unit < 1e300:
            holder[key] = value / [1, float(unit), 1, 1]
        elif key == "duration" and document["question"]["quantity"] != "expect" and 1e-300 < unit < 1e300:
            holder[key] = value * float(unit)
    return unit


def havoc(random, document):
    holder, key = pick(random, document["proofs"] if document.get("proofs") and random.random() < 0.6 else document)
    value, chance = holder[key], random.random()
    if chance < 0.1:
        del holder[key]
    elif chance < 0.2:
        other, its_key = pick(random, document)
        holder[key] = copy.deepcopy(other[its_key])
    elif chance < 0.25:
        wrap = random.choice([lambda x: [x], lambda x: ["abs", x], lambda x: [[0, 0], x, None], lambda x: {"a": x}])
        for _ in range(random.choice([1, 50, 175, 280])):
            holder[key] = wrap(holder[key])
    elif chance < 0.45 or value is None:
        holder[key] = copy.deepcopy(random.choice(random.choice([INTEGERS, FLOATS, FRACTIONS, OTHERS, OTHERS])))
    else:
        holder[key] = _extreme(random, value)


def _extreme(random, value):
    match value:
        case int():
            return random.choice(INTEGERS)
        case float():
            return random.choice(FLOATS)
        case str() | ["count", _]:
            return copy.deepcopy(random.choice(random.choice([FRACTIONS, FRACTIONS, FORMULAS, OTHERS])))
        case list():
            return random.choice([value * 2, value * (500 // (1 + len(repr(value)) // 200)), value[1:], np.zeros(2)])
        case np.ndarray() if value.size:
            changed, is_whole = value.copy(), value.dtype.kind == "i"
            entry = random.choice(
                [n for n in INTEGERS if abs(n) < 2 ** (8 * value.itemsize - 1)] if is_whole else FLOATS
            )
            changed.flat[random.choice([random.randrange(value.size), slice(None)])] = entry
            retyped = np.resize(value.ravel().view("u1"), 8 * value.size).view(random.choice(["<i8", "<u8", "<f8"]))
            shapes = [value.T, value.ravel(), value[None], value[:0], value[..., :0], value.ravel()[:1].reshape(())]
            return random.choice([changed] * 8 + [*shapes, retyped.reshape(value.shape), value > 0, value.tolist()])
    return value
