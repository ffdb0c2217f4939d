"""Questions and proofs as JSON values. Readers raise ValueError or TypeError on anything malformed."""

import base64
import math
import re
from collections.abc import Collection
from fractions import Fraction
from typing import Any, TypeVar, get_args

import numpy as np

from sbmlbound.kernel.model.expression import ARITY, FALSE, Call, Count, Expression, Number
from sbmlbound.kernel.model.network import Network, Reaction, Species
from sbmlbound.kernel.model.question import Quantity, Question
from sbmlbound.kernel.model.ranges import ParameterBox, Range
from sbmlbound.kernel.model.rewards import Expectation

Value = TypeVar("Value")

# Hexadecimal digits serve for numbers that Python will not write in decimal.
_INTEGER = r"(-?(?:0x[0-9a-f]{1,100000}|[0-9]{1,4000}))"
_FRACTION = re.compile(f"{_INTEGER}(?:/{_INTEGER})?")
_DECIMAL_BITS = 13_000
# Deeper than any formula of a model or a condition, and shallow enough for every recursion over formulas.
MAX_DEPTH = 180
_ARRAY_TYPE = re.compile(r"<[iu][248]|<f[48]|\|[iub]1")
# The check would take an id that begins so for a signal, or for the constant of a polynomial.
_RESERVED = ("@", "")


def expect(value: object, kind: type[Value]) -> Value:
    """The value, if it has exactly this type: `True` is no integer here."""
    if type(value) is not kind:
        raise TypeError(f"expected {kind.__name__}, found {value!r:.40}")
    return value


def fraction_to_json(value: Fraction | None) -> str | None:
    if value is None:
        return None
    if max(value.numerator.bit_length(), value.denominator.bit_length()) > _DECIMAL_BITS:
        return f"{value.numerator:#x}/{value.denominator:#x}"
    return str(value)


def read_fraction(text: object) -> Fraction:
    match = _FRACTION.fullmatch(expect(text, str))
    if match is None:
        raise ValueError(f"{text!r:.40} is not a fraction")
    return Fraction(int(match[1], 0), int(match[2] or "1", 0))


def read_horizon(text: object) -> Fraction | None:
    horizon = None if text is None else read_fraction(text)
    if horizon is not None and horizon < 0:
        raise ValueError("a horizon is negative")
    return horizon


def expression_to_json(expression: Expression) -> Any:
    if isinstance(expression, Number):
        return fraction_to_json(expression.value)
    if isinstance(expression, Count):
        return ["count", expression.species]
    return [expression.function, *map(expression_to_json, expression.arguments)]


def read_expression(data: object, species: Collection[str], depth: int = 0) -> Expression:
    if depth > MAX_DEPTH:
        raise ValueError(f"a formula is nested more than {MAX_DEPTH} deep")
    if isinstance(data, str):
        return Number(read_fraction(data))
    function, *arguments = expect(data, list)
    if function == "count":
        [name] = arguments
        if expect(name, str) not in species:
            raise ValueError(f"unknown species {name!r:.40}")
        return Count(name)
    if expect(function, str) not in ARITY or not arguments or ARITY[function] not in (None, len(arguments)):
        raise ValueError(f"unknown function {function!r:.40} of {len(arguments)} arguments")
    return Call(function, tuple(read_expression(argument, species, depth + 1) for argument in arguments))


def network_to_json(network: Network) -> dict[str, Any]:
    return {
        "species": [{"id": s.id, "name": s.name, "initial": s.initial} for s in network.species],
        "reactions": [
            {"id": r.id, "name": r.name, "change": dict(r.change), "propensity": expression_to_json(r.propensity)}
            for r in network.reactions
        ],
    }


def read_network(data: Any, signals: Collection[str] = ()) -> Network:
    species = tuple(
        Species(expect(s["id"], str), expect(s["name"], str), expect(s["initial"], int))
        for s in expect(data["species"], list)
    )
    ids = {s.id for s in species}
    if len(ids) < len(species) or any(s.initial < 0 or s.id[:1] in _RESERVED for s in species):
        raise ValueError("a species stands twice, starts below 0, or has a reserved id")

    def reaction(entry: Any) -> Reaction:
        change = tuple(sorted((name, expect(step, int)) for name, step in expect(entry["change"], dict).items()))
        if not all(name in ids and step for name, step in change):
            raise ValueError("a reaction changes an unknown species, or changes one by 0")
        propensity = read_expression(entry["propensity"], ids.union(signals))
        return Reaction(expect(entry["id"], str), expect(entry["name"], str), change, propensity)

    return Network(species, tuple(map(reaction, expect(data["reactions"], list))))


def question_to_json(question: Question) -> dict[str, Any]:
    return {
        "quantity": question.quantity,
        "target": expression_to_json(question.target),
        "before": expression_to_json(question.before),
        "horizons": [fraction_to_json(horizon) for horizon in question.horizons],
        "level": fraction_to_json(question.level),
        **({"formulas": list(map(expression_to_json, question.formulas))} if question.formulas else {}),
        **{key: True for key in ("accumulated", "conditional") if getattr(question, key)},
        **({} if question.after is None else {"after": expression_to_json(question.after)}),
        **({"ranges": [[r.id, *map(fraction_to_json, r[1:])] for r in question.ranges]} if question.ranges else {}),
    }


def read_ranges(question: Any) -> ParameterBox:
    rows = expect(expect(question, dict).get("ranges", []), list)
    box = tuple(Range(expect(name, str), read_fraction(low), read_fraction(high)) for name, low, high in rows)
    if len({each.id for each in box}) < len(box) or any(r.low >= r.high or r.id[:1] in _RESERVED for r in box):
        raise ValueError("a parameter has two ranges, or one that does not rise, or a reserved id")
    return box


def expectation_to_json(expectation: Expectation) -> dict[str, Any]:
    return {"of": expression_to_json(expectation.formula), "kind": expectation.kind}


def read_expectation(data: Any, species: Collection[str]) -> Expectation:
    if data["kind"] not in ("final", "arrived", "accumulated"):
        raise ValueError(f"unknown kind of expectation {data['kind']!r:.40}")
    return Expectation(read_expression(data["of"], species), data["kind"])


def read_question(data: Any, network: Network, resting: Network | None = None) -> Question:
    quantity = data["quantity"]
    if quantity not in get_args(Quantity):
        raise ValueError(f"unknown quantity {quantity!r:.40}")
    horizons = tuple(map(read_horizon, expect(data["horizons"], list)))
    level = None if data["level"] is None else read_fraction(data["level"])
    if not horizons:
        raise ValueError("the list of horizons is empty")
    if quantity == "quantile" and (level is None or not 0 < level <= 1 or horizons != (None,)):
        raise ValueError("a quantile needs a level above 0 and at most 1, and has no horizon")
    box = read_ranges(data)
    ids = {*network.ids, *(each.id for each in box)}
    if box and (len(ids) < len(network.ids) + len(box) or network.schedule or resting or "after" in data):
        raise ValueError("a species has a range, or ranges stand beside a schedule or a start that is not plain")
    target, before = (read_expression(data[key], ids) for key in ("target", "before"))
    formulas = tuple(read_expression(formula, ids) for formula in expect(data.get("formulas", []), list))
    accumulated, conditional = (expect(data.get(key, False), bool) for key in ("accumulated", "conditional"))
    if bool(formulas) != (quantity == "expect") or (formulas and before != FALSE):
        raise ValueError("only `expect` has formulas, and it has no `before`")
    if accumulated and (conditional or not formulas):
        raise ValueError("only a formula is accumulated, and over all paths")
    if resting is not None and resting.ids != network.ids:
        raise ValueError("the network at rest has other species")
    after = read_expression(data["after"], ids) if "after" in data else None
    parts = formulas, accumulated, conditional, after, resting, box
    return Question(network, quantity, target, before, horizons, level, *parts)


def proof_to_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: proof_to_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [proof_to_json(item) for item in value]
    if isinstance(value, np.ndarray):
        little = value.astype(value.dtype.newbyteorder("<"), copy=False)
        text = base64.b64encode(little.tobytes()).decode("ascii")
        return {"$array": little.dtype.str, "shape": list(value.shape), "base64": text}
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": str(value)}
    return value.item() if isinstance(value, np.generic) else value


def read_special(data: dict[str, Any]) -> Any:
    """The hook for `json.loads` that undoes `proof_to_json`."""
    if "$float" in data:
        return float(expect(data["$float"], str))
    if "$array" not in data:
        return data
    if not _ARRAY_TYPE.fullmatch(expect(data["$array"], str)):
        raise ValueError("unknown type of array")
    raw = bytearray(base64.b64decode(expect(data["base64"], str), validate=True))
    return np.frombuffer(raw, dtype=data["$array"]).reshape([expect(n, int) for n in expect(data["shape"], list)])
