"""The parts of a firing that do not depend on how the rates are kept: chance, the clock and the path's fate."""

from dataclasses import dataclass

from sbmlbound.kernel.model.expression import Expression
from sbmlbound.simulation.engine.emitter import Emitter, bits_of
from sbmlbound.simulation.engine.layout import CONDITIONS, IN_DOUBT, PAUSED, Fate, LaneRow
from sbmlbound.simulation.engine.rounding import Filtered, either

# Takes a reaction's number or CONDITIONS, and the address of a lane's first count. It may make the lane FAULTY.
EXACT = "double (i64, i64*)*"


@dataclass(frozen=True)
class PreparedProblem:
    """A problem, ready to be written as code."""

    columns: dict[str, int]
    changes: list[list[tuple[int, int]]]  # for each reaction, pairs of a column and a step
    rates: list[Filtered]
    target: Filtered
    before: Filtered
    distance: Expression | None
    integrands: list[Filtered]


@dataclass(frozen=True)
class Method:
    """Code that defines two functions of a group of lanes.

    `i1 @evaluate(group, exact)` sets fates and rates, and says whether a lane may have a fate. `void @fire(group)`
    fires once in each lane that has none.
    """

    code: str
    width: int  # lanes in a group
    groups: int
    rate_rows: int  # all that follow a path's own
    timed: bool = False  # `@fire` then takes `exact` too, and `void @enter(lane)` readies a lane for a new path


def draw(width: int) -> str:
    """Two variates for each lane, from its own xoshiro256+ generator (Blackman and Vigna)."""
    code = Emitter(width, {})
    a, b, c, d = (code.load(LaneRow.RANDOM + word, code.wholes) for word in range(4))
    in_one_to_two = []
    for _ in range(2):
        mantissa = code.binary("lshr", code.binary("add", a, d), code.whole(12))
        in_one_to_two.append(code.as_real(code.binary("or", mantissa, code.whole(bits_of(1.0)))))
        c, d = code.binary("xor", c, a), code.binary("xor", d, b)
        a, b, c, d = (
            code.binary("xor", a, d),
            code.binary("xor", b, c),
            code.binary("xor", c, code.binary("shl", b, code.whole(17))),
            code.binary("or", code.binary("shl", d, code.whole(45)), code.binary("lshr", d, code.whole(19))),
        )
    for word, value in enumerate((a, b, c, d)):
        code.store(LaneRow.RANDOM + word, code.wholes, value)
    # Half a step up, so that the logarithm is neither 0 nor infinite.
    inside = code.binary("fsub", in_one_to_two[0], code.real(1 - 2**-53))
    code.store(LaneRow.WAIT, code.reals, code.ln(inside))
    code.store(LaneRow.PICK, code.reals, code.binary("fsub", in_one_to_two[1], code.real(1)))
    return f"define internal void @draw(i64* %group) nounwind {{\n{code.text}\nret void\n}}"


def verdicts(code: Emitter, chain: PreparedProblem) -> list[tuple[str, int]]:
    """Tests of each lane's present state, with their fates. The first that holds counts."""
    for index, integrand in enumerate(chain.integrands):
        code.store(LaneRow.COUNTS + chain.columns[f"@integrand{index}"], code.reals, code.value(integrand.value))
    doubts = (each.sign_in_doubt for each in (chain.before, chain.target, *chain.integrands))
    found: list[tuple[str, int]] = [
        (code.test(either(*doubts)), IN_DOUBT),
        (code.test(chain.before.value), Fate.LOST),
        (code.test(chain.target.value), Fate.ARRIVED),
    ]
    if chain.distance is not None:
        code.store(LaneRow.DISTANCE, code.reals, distance := code.value(chain.distance))
        found.append((code.binary("fcmp olt", distance, code.load(LaneRow.LEVEL, code.reals)), Fate.CROSSED))
    spent = code.binary("icmp sge", code.load(LaneRow.FIRINGS, code.wholes), code.load(LaneRow.LIMIT, code.wholes))
    return [*found, (spent, PAUSED)]


def judge(code: Emitter, tests: list[tuple[str, int]]) -> str:
    """Each lane's fate. A lane that has one keeps it."""
    fate = code.whole(Fate.RUNNING)
    for holds, verdict in reversed(tests):
        fate = code.select(holds, code.whole(verdict), fate, code.wholes)
    earlier = code.load(LaneRow.FATE, code.wholes)
    return code.select(code.binary("icmp eq", earlier, code.whole(Fate.RUNNING)), fate, earlier, code.wholes)


def integrate(code: Emitter, start: str, end: str) -> None:
    """Add to each integral what the lane's state earns between these times. In no time, it need not have a value."""
    for name in code.columns:
        if name.startswith("@integral"):
            span, so_far = code.binary("fsub", end, start), code.count(name)
            earned = code.binary("fmul", code.count(name.replace("integral", "integrand")), span)
            earned = code.select(code.binary("fcmp ogt", span, code.real(0)), earned, code.real(0), code.reals)
            code.store(LaneRow.COUNTS + code.columns[name], code.reals, code.binary("fadd", so_far, earned))


def pass_time(code: Emitter) -> tuple[str, str]:
    """Move the clocks on. Gives which lanes fire, and the point in [0, total) that picks the reaction."""
    total, time = code.load(LaneRow.TOTAL, code.reals), code.load(LaneRow.TIME, code.reals)
    # A total of -0.0 would turn the clock back.
    total = code.binary("fadd", total, code.real(0))
    later = code.binary("fsub", time, code.binary("fdiv", code.load(LaneRow.WAIT, code.reals), total))
    fate = code.load(LaneRow.FATE, code.wholes)
    # By now a lane is RUNNING, which is no bits, or IDLE, which is all bits and turns its horizon into NaN.
    horizon = code.binary("or", code.load(LaneRow.HORIZON, code.wholes), fate)
    fires = code.binary("fcmp ole", later, code.as_real(horizon))
    stuck = code.mask(code.binary("fcmp oeq", total, code.real(0)))
    ending = code.binary("or", fate, code.binary("sub", code.whole(Fate.EXPIRED), stuck))
    code.store(LaneRow.FATE, code.wholes, code.select(fires, fate, ending, code.wholes))
    code.store(LaneRow.TIME, code.reals, now := code.select(fires, later, time, code.reals))
    integrate(code, time, now)
    code.store(
        LaneRow.FIRINGS, code.wholes, code.binary("sub", code.load(LaneRow.FIRINGS, code.wholes), code.mask(fires))
    )
    return fires, code.binary("fmul", code.load(LaneRow.PICK, code.reals), total)


def settle_fate(width: int) -> str:
    """`i64 @settle_fate(lane, exact)` replaces a fate that is in doubt."""
    return f"""
define internal i64 @settle_fate(i64* %lane, {EXACT} %exact) nounwind cold {{
  %counts = getelementptr i64, i64* %lane, i64 {LaneRow.COUNTS * width}
  %answer = call double %exact(i64 {CONDITIONS}, i64* %counts)
  %verdict = fptosi double %answer to i64
  %firings.at = getelementptr i64, i64* %lane, i64 {LaneRow.FIRINGS * width}
  %firings = load i64, i64* %firings.at
  %limit.at = getelementptr i64, i64* %lane, i64 {LaneRow.LIMIT * width}
  %limit = load i64, i64* %limit.at
  %spent = icmp sge i64 %firings, %limit
  %live = icmp eq i64 %verdict, {Fate.RUNNING:d}
  %pauses = and i1 %live, %spent
  %fate = select i1 %pauses, i64 {PAUSED}, i64 %verdict
  %fate.at = getelementptr i64, i64* %lane, i64 {LaneRow.FATE * width}
  store i64 %fate, i64* %fate.at
  ret i64 %fate
}}"""
