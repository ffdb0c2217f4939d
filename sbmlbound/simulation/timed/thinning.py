"""The direct method with thinning (Lewis and Shedler), in SIMD lanes that move from window to window.

A lane bounds its rates a little way ahead, and waits as if the bound were their sum. It then works out the rates at
the new time, and fires nothing if its point lies above them. The way ahead halves after such a miss, and doubles when
the lane gets to its end. That choice reads only the past, so it cannot bias a path.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import reduce

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.model.expression import ZERO, Count, Expression, Number, call, subtract
from sbmlbound.kernel.model.network import Network
from sbmlbound.kernel.model.question import Problem
from sbmlbound.simulation.engine.choice import fire
from sbmlbound.simulation.engine.emitter import Emitter, bits_of
from sbmlbound.simulation.engine.layout import MAX_COUNT, Fate, LaneRow
from sbmlbound.simulation.engine.program import MachineCode, compile_method, prepare
from sbmlbound.simulation.engine.rounding import Filtered, either
from sbmlbound.simulation.engine.simd import GROUPS, WIDTH, evaluate, settle
from sbmlbound.simulation.engine.steps import EXACT, Method, PreparedProblem, integrate
from sbmlbound.simulation.timed.ceilings import Range, ceiling, widened
from sbmlbound.simulation.timed.inputs import DEGREE, Inputs, Own, Piece, Window, is_nan

# A lane looks at least this share of its time ahead, and at least this far, so that its clock moves.
LEAST_SHARE, LEAST_REACH = 2.0**-50, 2.0**-1000

_TIME, _REACH, _DUE = Count("@TIME"), Count("@REACH"), Count("@DUE")
_HORIZON = call("add", Count("@HORIZON"), Count("@LAG"))


class Rows:
    """Of a lane. After its path's own come a copy of its window, the table of windows, two for a step, and the sums."""

    def __init__(self, inputs: Inputs) -> None:
        self.window = LaneRow.COUNTS + len(inputs.columns)
        self.table, self.table_size, self.span, self.doubt, self.sums = (
            self.window + inputs.row_size + offset for offset in range(5)
        )
        self.number, self.reach, self.due, self.lag = (
            LaneRow.COUNTS + inputs.column(word) for word in (Own.WINDOW, Own.REACH, Own.DUE, Own.LAG)
        )


def _cell(place: int) -> Count:
    return Count(f"@{place:d}")


_LIMIT = call("min", _cell(Window.END), _DUE, _HORIZON)
_LEAST = call("max", call("mul", _TIME, Number(Fraction(LEAST_SHARE))), Number(Fraction(LEAST_REACH)))
_UNTIL = call("min", call("add", _TIME, call("max", _REACH, _LEAST)), _LIMIT)
# The rates are constant there, so they may all be 0 for good, and the bound only rounding.
_MISSED_IN_LAST_WINDOW = call("gt", _cell(Window.END), call("max", _REACH, Number(Fraction(2**1000))))
_POSITION = call("mul", subtract(_TIME, _cell(Window.START)), _cell(Window.SCALE))


def compile_timed(
    problem: Problem, inputs: Inputs, distance: Expression | None, integrands: Sequence[Expression], budget: Budget
) -> MachineCode:
    """A path is LOST as soon as a trigger changes.

    The exact arithmetic is asked by number: the steady reactions, then the bound on all others, then each of those.
    """
    rows, steady = Rows(inputs), len(inputs.steady_reactions)
    values = {name: _value(inputs.places[name]) for name in inputs.varying}
    assigned = {each.species: float(MAX_COUNT) for each in inputs.schedule.assignments}
    known: dict[str, float | Filtered] = {**assigned, **dict.fromkeys(inputs.truths, 1.0), **inputs.filters, **values}
    changes = (
        call("if", inputs.hoisted(event.trigger), call("not", Count(truth)), Count(truth))
        for event, truth in zip(inputs.schedule.events, inputs.truths, strict=True)
    )
    network = Network(problem.network.species, (*inputs.steady_reactions, *inputs.varying_reactions))
    hoisted = replace(problem, network=network, before=either(*changes, problem.before))
    chain = prepare(hoisted, distance, integrands, budget, known)
    columns = inputs.columns | {f"@{row.name}": row - LaneRow.COUNTS for row in (LaneRow.TIME, LaneRow.HORIZON)}
    columns |= {_cell(place).species: len(inputs.columns) + place for place in range(inputs.row_size)}
    chain = replace(chain, columns=columns)

    bounded = replace(chain, rates=chain.rates[:steady])
    if inputs.varying_reactions:
        limits = {**dict.fromkeys(network.ids, float(MAX_COUNT)), **known}
        ranges = {name: _range(inputs.places[name], value) for name, value in values.items()}
        tops = [ceiling(reaction, limits, ranges) for reaction in inputs.varying_reactions]
        doubt = either(_MISSED_IN_LAST_WINDOW, *(top.doubt for top in tops))
        bounded.rates.append(Filtered(call("add", *(top.value for top in tops)), doubt))
    parts = [
        evaluate(bounded, WIDTH, rows.sums, "judge"),
        settle(bounded, WIDTH, rows.sums),
        fire(chain, WIDTH, rows.sums, _candidates, "choose"),
        _moving_on(rows, inputs.row_size),
        _waiting(chain, rows, thins=steady < len(chain.rates)),
        _firing(chain, rows, steady),
    ]
    method = Method("\n".join(parts), WIDTH, GROUPS, rows.sums + len(chain.rates) - rows.window, timed=True)
    return compile_method(method, len(inputs.columns), budget)


def _value(place: int) -> Filtered:
    terms: list[Expression] = [_cell(place + Piece.COEFFICIENTS + power) for power in range(DEGREE, -1, -1)]
    polynomial = reduce(lambda rest, term: call("add", call("mul", rest, _POSITION), term), terms)
    low, high = _cell(place + Piece.LOW), _cell(place + Piece.HIGH)
    return Filtered(call("min", call("max", polynomial, low), high), is_nan(low))


def _range(place: int, now: Filtered) -> Range:
    ahead = call("mul", subtract(_UNTIL, _TIME), _cell(Window.SCALE))
    low, high = (call("add", now.value, call("mul", ahead, _cell(place + slope))) for slope in (Piece.FALL, Piece.RISE))
    return widened(call("max", low, _cell(place + Piece.LOW)), call("min", high, _cell(place + Piece.HIGH)), now.doubt)


def _has_fate(code: Emitter, fate: Fate) -> str:
    return code.binary("icmp eq", code.load(LaneRow.FATE, code.wholes), code.whole(fate))


def _candidates(code: Emitter) -> tuple[str, str]:
    point = code.load(LaneRow.PICK, code.reals)
    return code.logic("and", _has_fate(code, Fate.RUNNING), code.binary("fcmp ord", point, point)), point


def _waiting(chain: PreparedProblem, rows: Rows, *, thins: bool) -> str:
    """`@wait` moves the clocks on. It leaves each lane's point in PICK, or NaN if it got to the end of its way."""
    code = Emitter(WIDTH, chain.columns)
    time, limit, until = code.value(_TIME), code.value(_LIMIT), code.value(_UNTIL if thins else _LIMIT)
    total, running = (
        code.binary("fadd", code.load(LaneRow.TOTAL, code.reals), code.real(0)),
        _has_fate(code, Fate.RUNNING),
    )
    later = code.binary("fsub", time, code.binary("fdiv", code.load(LaneRow.WAIT, code.reals), total))
    fires = code.binary("fcmp ole", later, until)
    last = code.binary("fcmp oeq", code.value(call("min", _cell(Window.END), _DUE)), code.real(math.inf))
    stuck = code.logic("and", last, code.binary("fcmp oeq", total, code.real(0)))
    expires = code.logic("and", code.binary("fcmp ugt", later, until), code.binary("fcmp oge", until, limit))
    fate = code.select(expires, code.whole(Fate.EXPIRED), code.whole(Fate.RUNNING), code.wholes)
    fate = code.select(stuck, code.whole(Fate.STUCK), fate, code.wholes)
    code.store(LaneRow.FATE, code.wholes, code.select(running, fate, code.load(LaneRow.FATE, code.wholes), code.wholes))
    now = code.select(fires, later, code.select(stuck, time, until, code.reals), code.reals)
    code.store(LaneRow.TIME, code.reals, now)
    integrate(code, time, now)
    steps = code.select(stuck, code.whole(0), code.whole(1), code.wholes)
    code.store(LaneRow.FIRINGS, code.wholes, code.binary("add", code.load(LaneRow.FIRINGS, code.wholes), steps))
    point = code.binary("fmul", code.load(LaneRow.PICK, code.reals), total)
    code.store(LaneRow.PICK, code.reals, code.select(fires, point, code.real(math.nan), code.reals))
    if thins:
        code.store(rows.span, code.reals, span := code.binary("fsub", until, time))
        longer = code.binary("fadd", span, span)
        keeps = code.logic("or", fires, expires)
        code.store(rows.reach, code.reals, code.select(keeps, code.value(_REACH), longer, code.reals))
    return f"define internal void @wait(i64* %group) nounwind {{\n{code.text}\nret void\n}}"


def _at(name: str, row: int, kind: str = "i64") -> str:
    """`%name.at` points to a row of `%lane`."""
    return (
        f"%{name}.word = getelementptr i64, i64* %lane, i64 {row * WIDTH}\n"
        f"  %{name}.at = bitcast i64* %{name}.word to {kind}*"
    )


def _read(name: str, row: int, kind: str = "i64") -> str:
    return f"{_at(name, row, kind)}\n  %{name} = load {kind}, {kind}* %{name}.at"


def _for_each_lane(signature: str, body: str) -> str:
    return f"""
define internal void {signature} nounwind {{
entry:
  br label %each
each:
  %column = phi i64 [0, %entry], [%column.next, %next]
  %lane = getelementptr i64, i64* %group, i64 %column{body}
next:
  %column.next = add i64 %column, 1
  %last = icmp eq i64 %column.next, {WIDTH}
  br i1 %last, label %exit, label %each
exit:
  ret void
}}"""


def _moving_on(rows: Rows, row_size: int) -> str:
    """`@evaluate` first takes each lane that is at the end of its window into the next, if nothing happens there."""
    code = Emitter(WIDTH, {})
    expired = code.any(_has_fate(code, Fate.EXPIRED))
    move = f"""
  {_read("fate", LaneRow.FATE)}
  %expired = icmp eq i64 %fate, {Fate.EXPIRED:d}
  br i1 %expired, label %look, label %next
look:
  {_read("time", LaneRow.TIME, "double")}
  {_read("end", rows.window + Window.END, "double")}
  {_read("halts", rows.window + Window.HALTS, "double")}
  {_read("number", rows.number, "double")}
  {_read("size", rows.table_size, "double")}
  %following = fadd double %number, 1.0
  %there = fcmp oge double %time, %end
  %free = fcmp oeq double %halts, 0.0
  %made = fcmp olt double %following, %size
  %may = and i1 %there, %free
  %moves = and i1 %may, %made
  br i1 %moves, label %move, label %next
move:
  store double %following, double* %number.at
  store i64 {Fate.RUNNING:d}, i64* %fate.at
  {_at("reach", rows.reach)}
  store i64 {bits_of(math.inf)}, i64* %reach.at
  call void @enter(i64* %lane)
  br label %next"""
    return f"""
define internal void @enter(i64* %lane) nounwind {{
entry:
  {_read("number", rows.number, "double")}
  {_read("address", rows.table)}
  {_at("copy", rows.window)}
  %index = fptosi double %number to i64
  %offset = mul i64 %index, {row_size}
  %table = inttoptr i64 %address to i64*
  %row = getelementptr i64, i64* %table, i64 %offset
  br label %each
each:
  %word = phi i64 [0, %entry], [%word.next, %each]
  %from = getelementptr i64, i64* %row, i64 %word
  %value = load i64, i64* %from
  %place = mul i64 %word, {WIDTH}
  %to = getelementptr i64, i64* %copy.at, i64 %place
  store i64 %value, i64* %to
  %word.next = add i64 %word, 1
  %last = icmp eq i64 %word.next, {row_size}
  br i1 %last, label %exit, label %each
exit:
  ret void
}}
{_for_each_lane("@move(i64* %group)", move)}
define internal i1 @evaluate(i64* %group, {EXACT} %exact) nounwind {{
{code.text}
  br i1 {expired}, label %move, label %judge
move:
  call void @move(i64* %group)
  br label %judge
judge:
  %ended = call i1 @judge(i64* %group, {EXACT} %exact)
  ret i1 %ended
}}"""


def _firing(chain: PreparedProblem, rows: Rows, steady: int) -> str:
    """Lanes that fire nothing work out their rates too, so that a rate that has turned negative is seen."""
    code = Emitter(WIDTH, chain.columns)
    total = code.load(rows.sums + steady - 1, code.reals) if steady else code.value(ZERO)
    for index, rate in enumerate(chain.rates[steady:], steady):
        code.store(rows.sums + index, code.reals, total := code.binary("fadd", total, code.value(rate.value)))
    live = code.logic("or", _has_fate(code, Fate.RUNNING), _has_fate(code, Fate.EXPIRED))
    doubt = code.logic("and", live, code.test(either(*(rate.doubt for rate in chain.rates[steady:]))))
    code.store(rows.doubt, code.wholes, code.mask(doubt))
    misses = code.binary("fcmp oge", code.load(LaneRow.PICK, code.reals), total)
    shorter = code.binary("fmul", code.load(rows.span, code.reals), code.real(0.5))
    code.store(rows.reach, code.reals, code.select(misses, shorter, code.value(_REACH), code.reals))
    unsure = code.any(doubt)
    correct = f"""
  {_read("doubt", rows.doubt)}
  %unsure = icmp ne i64 %doubt, 0
  br i1 %unsure, label %ask, label %next
ask:
  {_at("counts", LaneRow.COUNTS)}
  {_at("sums", rows.sums, "double")}
  {_read("first", rows.sums + steady - 1, "double") if steady else "%first = fadd double 0.0, 0.0"}
  br label %add
add:
  %reaction = phi i64 [{steady}, %ask], [%reaction.next, %add]
  %total = phi double [%first, %ask], [%sum, %add]
  %reaction.next = add i64 %reaction, 1
  %rate = call double %exact(i64 %reaction.next, i64* %counts.at)
  %sum = fadd double %total, %rate
  %offset = mul i64 %reaction, {WIDTH}
  %sum.at = getelementptr double, double* %sums.at, i64 %offset
  store double %sum, double* %sum.at
  %done = icmp eq i64 %reaction.next, {len(chain.rates)}
  br i1 %done, label %next, label %add"""
    thinning = f"""
{code.text}
  br i1 {unsure}, label %correct, label %choose
correct:
  call void @correct(i64* %group, {EXACT} %exact)"""
    return f"""{_for_each_lane(f"@correct(i64* %group, {EXACT} %exact)", correct)}
define internal void @fire(i64* %group, {EXACT} %exact) nounwind {{
  call void @wait(i64* %group){thinning if steady < len(chain.rates) else ""}
  br label %choose
choose:
  call void @choose(i64* %group)
  ret void
}}"""
