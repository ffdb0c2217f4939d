"""The direct method for large networks: a firing updates only the rates that it changes, in a tree of partial sums.

Rate laws of one form share their code, and read their constants and species from a table. So the time to compile
does not grow with the network.
"""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction

from sbmlbound.kernel.budget import Budget
from sbmlbound.simulation.engine.emitter import Emitter, bits_of
from sbmlbound.simulation.engine.layout import IN_DOUBT, Fate, LaneRow
from sbmlbound.simulation.engine.steps import EXACT, Method, PreparedProblem, judge, pass_time, verdicts

# Paths in turn hide some of the latency of the walk down the tree.
GROUPS = 4


class _RateLaw(Emitter):
    """Code for one lane that reads its numbers from `%arguments`."""

    def __init__(self, columns: Mapping[str, int]) -> None:
        super().__init__(1, columns, prefix="law.")
        self.arguments: list[int] = []
        self.reads: dict[int, str] = {}

    def _argument(self, value: int) -> str:
        address = self.emit(f"getelementptr i64, i64* %arguments, i64 {len(self.arguments)}")
        self.arguments.append(value)
        return self.emit(f"load i64, i64* {address}")

    def constant(self, value: Fraction) -> str:
        return self.emit(f"bitcast i64 {self._argument(bits_of(float(value)))} to {self.reals}")

    def count(self, species: str) -> str:
        if (column := self.columns[species]) not in self.reads:
            count = self.load(self._argument(LaneRow.COUNTS + column), self.wholes)
            self.reads[column] = self.emit(f"sitofp {self.wholes} {count} to {self.reals}")
        return self.reads[column]


def dependency_graph_method(chain: PreparedProblem, budget: Budget) -> Method:
    forms: dict[str, int] = {}
    laws, readers = [], [set[int]() for _ in chain.columns]
    for index, rate in enumerate(chain.rates):
        budget.checkpoint()
        law = _RateLaw(chain.columns)
        value = law.select(law.test(rate.doubt), law.real(math.nan), law.value(rate.value), law.reals)
        law.lines.append(f"%law.rate = extractelement {law.reals} {value}, i32 0")
        laws.append([forms.setdefault(law.text, len(forms)), *law.arguments])
        for column in law.reads:
            readers[column].add(index)
    dependents = [sorted(set[int]().union(*(readers[column] for column, _ in change))) for change in chain.changes]
    changes = [
        [word for column, step in change for word in (LaneRow.COUNTS + column, step)] for change in chain.changes
    ]
    # Node 1 is the root, node n has the children 2n and 2n + 1, and the rates are the nodes from `leaves` on.
    leaves, tree = 2 ** max(1, (len(laws) - 1).bit_length()), LaneRow.COUNTS + len(chain.columns)
    parts = [
        _table("laws", laws),
        _table("dependents", [range(len(laws)), *dependents]),
        _table("changes", changes),
        _evaluate(chain, list(forms), tree, leaves),
        _fire(chain, tree, leaves),
    ]
    return Method("\n".join(parts), 1, GROUPS, 2 * leaves)


def _table(name: str, rows: Sequence[Iterable[int]]) -> str:
    """Row i lies between the positions that entries i and i + 1 give."""
    lists = [list(row) for row in rows]
    words = [*itertools.accumulate(map(len, lists), initial=len(lists) + 1), *itertools.chain(*lists)]
    kind = f"[{len(words)} x i64]"
    return (
        f"@{name}.words = internal constant {kind} [{', '.join(f'i64 {word:d}' for word in words)}]\n"
        f"@{name} = internal alias i64, i64* bitcast ({kind}* @{name}.words to i64*)"
    )


def _read(name: str, table: str, position: str) -> str:
    return f"%{name}.at = getelementptr i64, i64* {table}, i64 {position}\n  %{name} = load i64, i64* %{name}.at"


def _evaluate(chain: PreparedProblem, forms: list[str], tree: int, leaves: int) -> str:
    code = Emitter(1, chain.columns)
    code.store(LaneRow.FATE, code.wholes, judge(code, verdicts(code, chain)))
    cases = " ".join(f"i64 {index}, label %form{index}" for index in range(len(forms)))
    blocks = "\n".join(
        f"form{index}:\n{form.replace('%law.', f'%law{index}.')}\nbr label %check" for index, form in enumerate(forms)
    )
    results = "".join(f", [%law{index}.rate, %form{index}]" for index in range(len(forms)))
    return f"""
define internal i1 @evaluate(i64* %group, {EXACT} %exact) nounwind {{
entry:
{code.text}
  %reals = bitcast i64* %group to double*
  %tree = getelementptr double, double* %reals, i64 {tree}
  {_read("first.fate", "%group", f"{LaneRow.FATE:d}")}
  %unsure = icmp eq i64 %first.fate, {IN_DOUBT}
  br i1 %unsure, label %ask.fate, label %judged
ask.fate:
  %verdict = call i64 @settle_fate(i64* %group, {EXACT} %exact)
  br label %judged
judged:
  %fate = phi i64 [%first.fate, %entry], [%verdict, %ask.fate]
  %live = icmp eq i64 %fate, {Fate.RUNNING:d}
  br i1 %live, label %update, label %ended
ended:
  ret i1 true
update:
  {_read("fired", "%group", f"{LaneRow.FIRED:d}")}
  %row = add i64 %fired, 1
  %row.next = add i64 %fired, 2
  {_read("begin", "@dependents", "%row")}
  {_read("end", "@dependents", "%row.next")}
  br label %more
more:
  %position = phi i64 [%begin, %update], [%position.next, %store]
  %done = icmp eq i64 %position, %end
  br i1 %done, label %exit, label %compute
compute:
  {_read("reaction", "@dependents", "%position")}
  {_read("law", "@laws", "%reaction")}
  {_read("form", "@laws", "%law")}
  %arguments = getelementptr i64, i64* %form.at, i64 1
  switch i64 %form, label %check [{cases}]
{blocks}
check:
  %rounded = phi double [0.0, %compute]{results}
  %sound = fcmp olt double %rounded, 1.0e290
  br i1 %sound, label %store, label %ask.rate
ask.rate:
  %counts = getelementptr i64, i64* %group, i64 {LaneRow.COUNTS:d}
  %settled = call double %exact(i64 %reaction, i64* %counts)
  br label %store
store:
  %sum0 = phi double [%rounded, %check], [%settled, %ask.rate]
  %node0 = add i64 %reaction, {leaves}
{"".join(map(_climb, range(leaves.bit_length() - 1)))}
  %total.at = getelementptr double, double* %reals, i64 {LaneRow.TOTAL:d}
  store double %sum{leaves.bit_length() - 1}, double* %total.at
  %position.next = add i64 %position, 1
  br label %more
exit:
  {_read("last.fate", "%group", f"{LaneRow.FATE:d}")}
  %faulty = icmp eq i64 %last.fate, {Fate.FAULTY:d}
  ret i1 %faulty
}}"""


def _climb(level: int) -> str:
    """Each sum is made anew from its two parts, so that no error builds up."""
    return f"""
  %own{level}.at = getelementptr double, double* %tree, i64 %node{level}
  store double %sum{level}, double* %own{level}.at
  %sibling{level} = xor i64 %node{level}, 1
  %other{level}.at = getelementptr double, double* %tree, i64 %sibling{level}
  %other{level} = load double, double* %other{level}.at
  %sum{level + 1} = fadd double %sum{level}, %other{level}
  %node{level + 1} = lshr i64 %node{level}, 1"""


def _descend(level: int) -> str:
    """Rounding must not lead into a branch whose rates are all 0."""
    return f"""
  %child{level} = shl i64 %node{level}, 1
  %left{level}.at = getelementptr double, double* %tree, i64 %child{level}
  %left{level} = load double, double* %left{level}.at
  %right{level}.at = getelementptr double, double* %left{level}.at, i64 1
  %right{level} = load double, double* %right{level}.at
  %beyond{level} = fcmp oge double %point{level}, %left{level}
  %open{level} = fcmp ogt double %right{level}, 0.0
  %turns{level} = and i1 %beyond{level}, %open{level}
  %turn{level} = zext i1 %turns{level} to i64
  %node{level + 1} = or i64 %child{level}, %turn{level}
  %share{level} = sitofp i64 %turn{level} to double
  %skipped{level} = fmul double %left{level}, %share{level}
  %point{level + 1} = fsub double %point{level}, %skipped{level}"""


def _fire(chain: PreparedProblem, tree: int, leaves: int) -> str:
    code = Emitter(1, chain.columns)
    fires, point = pass_time(code)
    fires = code.any(fires)
    return f"""
define internal void @fire(i64* %group) nounwind {{
{code.text}
  br i1 {fires}, label %choose, label %exit
choose:
  %reals = bitcast i64* %group to double*
  %tree = getelementptr double, double* %reals, i64 {tree}
  %point0 = extractelement {code.reals} {point}, i32 0
  %node0 = add i64 0, 1
{"".join(map(_descend, range(leaves.bit_length() - 1)))}
  %reaction = sub i64 %node{leaves.bit_length() - 1}, {leaves}
  %fired.at = getelementptr i64, i64* %group, i64 {LaneRow.FIRED:d}
  store i64 %reaction, i64* %fired.at
  %reaction.next = add i64 %reaction, 1
  {_read("begin", "@changes", "%reaction")}
  {_read("end", "@changes", "%reaction.next")}
  br label %more
more:
  %position = phi i64 [%begin, %choose], [%position.next, %change]
  %done = icmp eq i64 %position, %end
  br i1 %done, label %exit, label %change
change:
  {_read("row", "@changes", "%position")}
  {_read("step", "%row.at", "1")}
  {_read("count", "%group", "%row")}
  %changed = add i64 %count, %step
  store i64 %changed, i64* %count.at
  %position.next = add i64 %position, 2
  br label %more
exit:
  ret void
}}"""
