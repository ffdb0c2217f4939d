"""The direct method with one path in each SIMD lane: every rate is computed anew, and a firing takes no branch."""

import math

from sbmlbound.simulation.engine.choice import fire
from sbmlbound.simulation.engine.emitter import Emitter
from sbmlbound.simulation.engine.layout import IN_DOUBT, Fate, LaneRow
from sbmlbound.simulation.engine.rounding import either
from sbmlbound.simulation.engine.steps import EXACT, Method, PreparedProblem, judge, verdicts

# LLVM cuts a group into the registers that there are, and the groups hide one another's latency. With AVX2, this was
# the fastest of 4 to 16 lanes in 1 to 8 groups.
WIDTH, GROUPS = 8, 2


def simd_method(chain: PreparedProblem) -> Method:
    first_rate = LaneRow.COUNTS + len(chain.columns)
    code = "\n".join(part(chain, WIDTH, first_rate) for part in (evaluate, settle, fire))
    return Method(code, WIDTH, GROUPS, len(chain.rates))


def evaluate(chain: PreparedProblem, width: int, first_rate: int, name: str = "evaluate") -> str:
    """The rows of rates hold running sums."""
    code = Emitter(width, chain.columns)
    total = code.real(0)
    for index, rate in enumerate(chain.rates):
        total = code.binary("fadd", total, code.value(rate.value)) if index else code.value(rate.value)
        code.store(first_rate + index, code.reals, total)
    code.store(LaneRow.TOTAL, code.reals, total)
    overflows = code.binary("fcmp uge", total, code.real(math.inf))
    doubt = code.logic("or", overflows, code.test(either(*(rate.doubt for rate in chain.rates))))
    tests = [*verdicts(code, chain), (doubt, IN_DOUBT)]
    # Mostly no lane has a fate, and the sign bits tell that sooner than the fates are worked out.
    expired = code.binary("sub", code.whole(0), code.load(LaneRow.FATE, code.wholes))
    signs = code.binary("or", expired, *(code.mask(test) for test, _ in tests))
    suspect, always = code.any(code.binary("icmp slt", signs, code.whole(0))), code.text
    code.lines.clear()
    code.store(LaneRow.FATE, code.wholes, fate := judge(code, tests))
    ended = code.any(code.binary("icmp sgt", fate, code.whole(Fate.RUNNING)))
    return f"""
define internal i1 @{name}(i64* %group, {EXACT} %exact) nounwind {{
{always}
  br i1 {suspect}, label %judge, label %go
judge:
{code.text}
  br i1 {ended}, label %look, label %go
look:
  call void @settle(i64* %group, {EXACT} %exact)
  ret i1 true
go:
  ret i1 false
}}"""


def settle(chain: PreparedProblem, width: int, first_rate: int) -> str:
    """In each lane that is in doubt, exact arithmetic gives the fate and all the rates."""
    return f"""
define internal void @settle(i64* %group, {EXACT} %exact) nounwind {{
entry:
  br label %each
each:
  %column = phi i64 [0, %entry], [%column.next, %next]
  %lane = getelementptr i64, i64* %group, i64 %column
  %fate.at = getelementptr i64, i64* %lane, i64 {LaneRow.FATE * width}
  %fate = load i64, i64* %fate.at
  %unsure = icmp eq i64 %fate, {IN_DOUBT}
  br i1 %unsure, label %ask, label %next
ask:
  %verdict = call i64 @settle_fate(i64* %lane, {EXACT} %exact)
  %counts = getelementptr i64, i64* %lane, i64 {LaneRow.COUNTS * width}
  %reals = bitcast i64* %lane to double*
  %live = icmp eq i64 %verdict, {Fate.RUNNING:d}
  br i1 %live, label %more, label %next
more:
  %reaction = phi i64 [0, %ask], [%reaction.next, %add]
  %total = phi double [0.0, %ask], [%sum, %add]
  %total.at = getelementptr double, double* %reals, i64 {LaneRow.TOTAL * width}
  store double %total, double* %total.at
  %done = icmp eq i64 %reaction, {len(chain.rates)}
  br i1 %done, label %next, label %add
add:
  %rate = call double %exact(i64 %reaction, i64* %counts)
  %sum = fadd double %total, %rate
  %row = add i64 %reaction, {first_rate}
  %offset = mul i64 %row, {width}
  %sum.at = getelementptr double, double* %reals, i64 %offset
  store double %sum, double* %sum.at
  %reaction.next = add i64 %reaction, 1
  br label %more
next:
  %column.next = add i64 %column, 1
  %last = icmp eq i64 %column.next, {width}
  br i1 %last, label %exit, label %each
exit:
  ret void
}}"""
