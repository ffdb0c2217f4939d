"""Puts one case to the public functions, and judges what comes back."""

import math
import traceback
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

from flint import arb

import sbmlbound as sb

from . import oracle
from .chain import OutOfReachError
from .generator import Generator
from .plan import Case, Style
from .writer import File

FAULTS = ("wrong", "crashed", "refused")
VERDICTS = ("right", "no value", "wide", *FAULTS)
SLOW_SHARE = 0.25  # of the time limit
LONGEST_COMPILATION = 100  # seconds


@dataclass(frozen=True)
class Verdict:
    name: str
    detail: str = ""
    verified: bool = False


def draw(seed: int) -> tuple[Case, list[list[oracle.Value]]]:
    """The first case of this seed that the oracle can judge. Few of those with no value, or a plain one, are kept."""
    generator = Generator(seed)
    case = generator.case()
    while True:
        try:
            if all(case.question.values()):
                first = next(truths := _truths(case))
                is_dull = not isinstance(value := first[-1], arb) or value.contains(0) or value.contains(1)
                if not is_dull or generator.sometimes(0.15):
                    return case, [first, *truths]
        except OutOfReachError:
            pass
        case = generator.redraw()


def truths_of(case: Case) -> list[list[oracle.Value]]:
    """The oracle's values, at each sampled point of the ranges."""
    return list(_truths(case))


def _truths(case: Case) -> Iterator[list[oracle.Value]]:
    for point in oracle.samples(case.question.get("ranges", {})):
        yield oracle.values(oracle.at(case.network, point), case.function, case.question)


def judge(case: Case, truths: list[list[oracle.Value]], time_limit: float) -> list[Verdict]:
    """A verdict for each style. A slow question is not asked again, since the search would only repeat itself."""
    verdicts, earlier = [], []
    for style in case.styles:
        file, result = File(case.network, style), None
        try:
            result = _ask(case, file, time_limit)
            verdicts.append(_judge_answer(case, file, result, truths, earlier))
        except sb.SbmlboundError as error:
            has_value = all(value is not None for values in truths for value in values)
            verdicts.append(Verdict("refused" if has_value else "no value", str(error)))
        except Exception as error:
            verdicts.append(Verdict("crashed", f"{error!r}\n{traceback.format_exc(limit=-4)}"))
        if result is not None and result.seconds > SLOW_SHARE * time_limit:
            break
    return verdicts


def _ask(case: Case, file: File, time_limit: float):
    """A short limit would end the compiler every time, so that nothing is ever cached and most answers stay wide."""
    result = getattr(sb, case.function)(file.text, **arguments(case, file), time_limit=time_limit)
    is_compiling = "inner loops were compiled" in (result.warning or "")
    return _ask(case, file, 4 * time_limit) if is_compiling and time_limit < LONGEST_COMPILATION else result


def arguments(case: Case, file: File) -> dict:
    quiet = {"cores": 1, "progress": False} | (
        {} if case.function == "sensitivity" else {"no_estimate": True, "seed": 1}
    )
    return file.arguments(case.question) | case.options | quiet


def _judge_answer(case: Case, file: File, result, truths, earlier: list) -> Verdict:
    if result.status in ("failed", "undefined"):  # a sensitivity keeps its errors in its rows
        return Verdict("crashed" if "sbmlbound failed" in result.warning else "refused", result.warning)
    intervals = _in_plan_time(case, file.style, _parts(result))
    checks = [(intervals, values) for values in truths]
    for i, extremes in enumerate(getattr(result, "extremes", None) or ()):
        checks += [_check_extreme(case, file, i, point) for point in extremes if point]
    for found, values in checks:
        for (lower, upper), value in zip(found, values * len(found) if values == [None] else values, strict=True):
            if not _holds(lower, upper, value):
                return Verdict("wrong", f"{value} is not in [{float(lower)}, {float(upper)}]")
    for other in earlier:
        if any(a > d or c > b for (a, b), (c, d) in zip(intervals, other, strict=True)):
            return Verdict("wrong", "two files of one meaning have disjoint intervals")
    earlier.append(intervals)
    if verifies := case.verifies and case.function != "sensitivity":
        try:
            proved = sb.verify(result.certificate.to_json(), model=file.text).intervals
        except sb.SbmlboundError as error:
            return Verdict("wrong", f"the certificate is rejected: {error}")
        if any(a.lower < b.lower or a.upper > b.upper for a, b in zip(proved, _parts(result), strict=True)):
            return Verdict("wrong", "the certificate proves less than the answer")
    if any(value is None for values in truths for value in values):
        if result.status == "converged":
            return Verdict("wrong", f"there is no finite value, but the answer is {result}")
        return Verdict("no value", verified=verifies)
    if result.status in ("converged", "infinite"):
        return Verdict("right", verified=verifies)
    return Verdict("wide", result.warning or "", verifies)


def _check_extreme(case: Case, file: File, index: int, point):
    """The interval that is claimed at one point of the ranges, and the value there."""
    names = {file.parameter(name): name for name in case.question["ranges"]}
    network = oracle.at(case.network, {names[key]: value for key, value in point.values.items()})
    try:
        value = oracle.values(network, case.function, case.question)[index]
    except OutOfReachError:
        return [], []
    return _in_plan_time(case, file.style, [point]), [value]


def _parts(result) -> list:
    return [result] if isinstance(result, sb.Bound) else list(getattr(result, "rows", None) or result.points)


def _in_plan_time(case: Case, style: Style, parts: list) -> list[tuple]:
    power = {"mfpt": 1, "quantile": 1, "variance": 2, "expect": "accumulated" in case.question}.get(case.function, 0)
    factor = Fraction(style.speed) ** power
    return [tuple(Fraction(x) * factor if math.isfinite(x) else x for x in (part.lower, part.upper)) for part in parts]


def _holds(lower, upper, value: oracle.Value) -> bool:
    if value is None:
        return True
    if not isinstance(value, arb):
        return upper == value
    return lower <= upper and lower <= float(value.upper()) and float(value.lower()) <= upper
