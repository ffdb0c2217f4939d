"""What a user must be told about a fit."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats
from sbmlbound.kernel.errors import ModelError, OptionError, SbmlboundError
from sbmlbound.report.studies.fit import FittedParameter
from sbmlbound.report.wording import with_unit
from sbmlbound.runtime.settings import Settings
from sbmlbound.studies.fit.adequacy import assess
from sbmlbound.studies.fit.curve import TINY, Curve
from sbmlbound.studies.fit.likelihood import Experiment, Failure
from sbmlbound.studies.fit.ranges import Range

# The chance that a right model is told that it does not fit, and that it has a stray row.
MISFIT, STRAY = 1e-3, 1e-4
GRACE = 1e-3  # of a row's time. A fitted delay ends just before the first arrival, which is no stray for that
DISTINCT = 0.2  # the share of an interval by which two peaks must differ


def _shown(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.4g}" for name, value in values.items())


def _row(experiment: Experiment, index: int) -> str:
    data = experiment.data
    after, by = (with_unit(f"{end[index]:g}", experiment.model.time_unit) for end in (data.after, data.by))
    what = f"an arrival between {after} and {by}"
    if data.exact[index] or data.after[index] < 0:
        what = f"an arrival {'at' if data.exact[index] else 'by'} {by}"
    elif data.by[index] == math.inf:
        what = f"no arrival by {after}"
    return f"row {data.rows[index]} of {data.label} ({what})"


def nothing_computed(failures: Sequence[Failure], settings: Settings) -> SbmlboundError:
    if not failures:
        return OptionError(
            f"the time limit of {settings.time_limit:g} s passed before one curve was computed\n"
            "Pass a higher --time-limit. A fit lists the model's states, so a large model may be out of its reach."
        )
    if large := [failure for failure in failures if failure.is_large]:
        return ModelError(
            f"the model is too large to fit: at {_shown(large[0].values)}, {large[0].cause}\n"
            "A fit lists the states, and follows them in time for a hundred values or more. Raise --time-limit or "
            "--memory-limit, narrow the ranges, or --hold the abundant species."
        )
    return ModelError(
        f"the model fails at every value that was tried. At {_shown(failures[0].values)}: {failures[0].cause}"
    )


def refuse_impossible(experiment: Experiment, curve: Curve, point: Floats) -> None:
    data = experiment.data
    if (rows := np.flatnonzero(experiment.chances(curve) <= TINY)).size:
        first, others = int(rows[data.rows[rows].argmin()]), int(data.cells[rows].sum()) - 1
        way_out = "Check the row, the unit of time, the condition and the ranges."
        if data.by[first] == 0:
            way_out = "No cell starts in the target. For an arrival before the first look, at 2 say, write <2."
        raise OptionError(
            f"the model cannot produce {_row(experiment, first)}{f', nor {others:,} more' * bool(others)}\n"
            f"Its chance is 0, or too small to compute, even at the best values found: "
            f"{_shown(experiment.values(point))}.\n{way_out}"
        )


def misfit(experiment: Experiment, curve: Curve) -> list[str]:
    data, found, reasons = experiment.data, assess(curve, experiment.data), []
    if found.p_value < MISFIT:
        chance = f"p = {found.p_value:.1g}" if found.p_value > 1e-12 else "p < 1e-12"
        reasons.append(
            f"The model does not fit the data ({chance}), so its intervals mean little. By time "
            f"{with_unit(f'{found.time:.3g}', experiment.model.time_unit)} it has {found.expected:.1%} of the cells "
            f"arrive, and the data about {found.observed:.1%}. Look at the plot."
        )
    times, places = np.unique(np.append(data.after, data.by * (1 + GRACE)), return_inverse=True)
    (earlier, later), (after, by) = curve.shares(times), places.reshape(2, -1)
    early = np.where(data.by < math.inf, earlier[by], 1.0)
    late = later[after] + curve.rest + data.exact * curve.jumps(times)[after]
    tails = np.where(data.by > 0, np.minimum(early, late), 1.0)
    if not reasons and tails[worst := int(tails.argmin())] * data.cells.sum() < STRAY / 2:
        reasons.append(
            f"The fit can hardly produce {_row(experiment, worst)}: a cell is so "
            f"{'early' if early[worst] < late[worst] else 'late'} with a chance of {tails[worst]:.1g}. "
            "Such a row pulls hard on the result, so check it."
        )
    return reasons


def edges(ranges: Sequence[Range], parameters: Mapping[str, FittedParameter]) -> list[str]:
    reasons = []
    way_out = (
        " Widen the range" + ", or fix a parameter that it trades off against, with --set" * (len(ranges) > 1) + "."
    )
    for each in ranges:
        (low, best, high), name = parameters[each.name], each.name
        side, edge = ("below", low) if low == each.low else ("above", high)
        if low == each.low and high == each.high:
            reasons.append(
                f"The data do not determine {name}: all of its range, {low:g} to {high:g}, fits them.{way_out}"
            )
        elif best in (each.low, each.high):
            reasons.append(
                f"The best value of {name} lies on the edge of its range, {best:g}."
                + f" A better one may lie beyond.{way_out}" * (best != 0)
            )
        elif edge in (each.low, each.high):
            reasons.append(
                f"The data do not determine {name} from {side}: its interval ends at the edge of its range, {edge:g}."
                + way_out * (edge != 0)
            )
    return reasons


def rivals(experiment: Experiment, points: Sequence[Floats], parameters: Mapping[str, FittedParameter]) -> list[str]:
    for values in map(experiment.values, points):
        if any(abs(values[name] - best) > DISTINCT * (high - low) for name, (low, best, high) in parameters.items()):
            return [
                f"The data do not determine one answer: {_shown(values)} fits them about as well. The intervals span "
                "both, though values between may fit badly. Narrow the ranges to one."
            ]
    return []


def unfinished(failures: Sequence[Failure], interrupted: bool, settings: Settings) -> list[str]:
    missing = "so better values may exist, and an end that is left blank was not found"
    if interrupted:
        return [f"The fit was interrupted, {missing}."]
    if any(failure.is_large for failure in failures):
        return [f"The model was too large at some values, {missing}. Raise the limits, or narrow the ranges."]
    return [f"The fit did not finish within {settings.time_limit:g} s, {missing}. Pass a higher --time-limit."]


def skipped(failures: Sequence[Failure]) -> list[str]:
    notes = []
    for is_large, kind in ((True, "the model is too large"), (False, "the model is not valid")):
        if own := [failure for failure in failures if failure.is_large == is_large]:
            first = min(own, key=lambda failure: list(failure.values.values()))
            notes.append(
                f"Values were left out where {kind}. At {_shown(first.values)}, {first.cause.splitlines()[0]}."
            )
    return notes
