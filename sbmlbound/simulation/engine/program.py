"""A problem as machine code: the loop that feeds paths through the lanes, and its compilation."""

import ctypes
import threading
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Any

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.model.expression import Count, Expression, call, number
from sbmlbound.kernel.model.question import Problem
from sbmlbound.simulation.engine.dependency_graph import dependency_graph_method
from sbmlbound.simulation.engine.emitter import declarations
from sbmlbound.simulation.engine.exact import too_many
from sbmlbound.simulation.engine.layout import IDLE, MAX_COUNT, MAX_FIRINGS, PAUSED, Fate, LaneRow, integral_names
from sbmlbound.simulation.engine.rounding import Filtered, Limits, either, filtered, filtered_rate
from sbmlbound.simulation.engine.simd import simd_method
from sbmlbound.simulation.engine.steps import EXACT, Method, PreparedProblem, draw, settle_fate

# With AVX2 the two methods are equally fast at 400 reactions, but SIMD takes longer to compile. The limit is the same
# on every machine, so that a seed's paths are.
MAX_SIMD_REACTIONS = 300
# Enough for a question's pilot, estimate and splitting, and for a few questions in turn.
REMEMBERED_PROGRAMS = 16

ExactFunction = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int64, ctypes.POINTER(ctypes.c_int64))
_Run = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64, ctypes.c_void_p, ctypes.c_void_p, ExactFunction)
_COMPILING = threading.Lock()


@dataclass(frozen=True)
class MachineCode:
    run: Callable[..., None]  # of the paths, their number, the lanes, the flag that stops it, and an ExactFunction
    shape: tuple[int, int, int]  # of the lanes: groups, rows, and lanes in a group


def compile_problem(
    problem: Problem, distance: Expression | None, integrands: Sequence[Expression], budget: Budget
) -> MachineCode:
    chain = prepare(problem, distance, integrands, budget)
    large = len(chain.rates) > MAX_SIMD_REACTIONS
    method = dependency_graph_method(chain, budget) if large else simd_method(chain)
    return compile_method(method, len(chain.columns), budget)


def compile_method(method: Method, columns: int, budget: Budget) -> MachineCode:
    """A path has this many words from its first count on."""
    shape = (method.groups, LaneRow.COUNTS + columns + method.rate_rows, method.width)
    common = declarations(method.width), draw(method.width), settle_fate(method.width)
    budget.checkpoint()
    with _COMPILING:
        run = _machine_code("\n".join([*common, method.code, _driver(method, shape[1], columns)]))
    return MachineCode(run, shape)


def prepare(
    problem: Problem,
    distance: Expression | None,
    integrands: Sequence[Expression],
    budget: Budget,
    known: Limits | None = None,
) -> PreparedProblem:
    """`known` has the leaves that something other than a reaction changes."""
    network, first = problem.network, problem.resting or problem.network
    columns = {name: index for index, name in enumerate([*network.ids, *integral_names(len(integrands))])}
    rises = dict.fromkeys(columns, 0)
    for reaction in (*network.reactions, *(problem.resting.reactions if problem.resting else ())):
        for name, step in reaction.change:
            rises[name] = max(rises[name], step)
            if abs(step) >= MAX_COUNT:
                raise too_many(name)
    limits: dict[str, float | Filtered] = {
        species.id: float(min(MAX_COUNT, species.initial + rises[species.id] * MAX_FIRINGS))
        for species in first.species
    }
    limits |= {each.species: float(MAX_COUNT) for each in (first.schedule.assignments if first.schedule else ())}
    limits |= known or {}
    for species in network.species:
        if species.initial >= MAX_COUNT:
            raise too_many(species.id)
    rates = []
    for reaction in network.reactions:
        budget.checkpoint()
        rate = filtered_rate(reaction, limits)
        rising = ((name, step) for name, step in reaction.change if step > 0 and limits[name] == MAX_COUNT)
        overflows = (call("ge", Count(name), number(MAX_COUNT - step)) for name, step in rising)
        rates.append(replace(rate, doubt=either(rate.doubt, *overflows)))
    changes = [[(columns[name], step) for name, step in reaction.change] for reaction in network.reactions]
    target, before = filtered(problem.target, limits), filtered(problem.before, limits)
    distance = None if distance is None else filtered(distance, limits).value
    return PreparedProblem(
        columns, changes, rates, target, before, distance, [filtered(each, limits) for each in integrands]
    )


@cache
def _llvm() -> tuple[Any, str]:
    """The library, and this processor's features."""
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        return llvm, llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        return llvm, ""


@lru_cache(maxsize=REMEMBERED_PROGRAMS)
def _machine_code(text: str) -> Callable[..., None]:
    """The text is already as it should be, so the optimiser, which would take most of the time, does not run."""
    llvm, features = _llvm()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    machine = target.create_target_machine(llvm.get_host_cpu_name(), features, opt=1, jit=True)
    context = llvm.create_context()
    module = llvm.parse_assembly(text, context)
    module.verify()
    engine = llvm.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    run = _Run(engine.get_function_address("run"))
    # The code lives as long as the function does. Left to the garbage collector, the context could be freed before
    # the engine, which would then crash.
    weakref.finalize(run, _release, engine, context).atexit = False
    return run


def _release(engine: Any, context: Any) -> None:
    engine.close()
    context.close()


def _driver(method: Method, rows: int, species: int) -> str:
    """`%queue` holds the number of the next path, and how many lanes are busy."""
    width, words = method.width, LaneRow.COUNTS - LaneRow.RANDOM + species
    groups = [f"i64* %group{index}" for index in range(method.groups)]
    pointers = "\n".join(
        f"%group{index} = getelementptr i64, i64* %lanes, i64 {index * rows * width}" for index in range(len(groups))
    )
    queue = "i64* %paths, i64 %count, i64* %queue"
    evaluations = "".join(
        f"""
evaluate{index}:
  %ended{index} = call i1 @evaluate({group}, {EXACT} %exact)
  br i1 %ended{index}, label %refill{index}, label %evaluate{index + 1}
refill{index}:
  %fresh{index} = call i1 @refill({group}, {queue}, i64 {Fate.RUNNING:d})
  br i1 %fresh{index}, label %evaluate{index}, label %evaluate{index + 1}"""
        for index, group in enumerate(groups)
    )
    steps = ("draw", ""), ("fire", f", {EXACT} %exact" if method.timed else "")
    firings = "\n".join(f"call void @{step}({group}{more})" for step, more in steps for group in groups)
    entering = "\n  call void @enter(i64* %lane)" if method.timed else ""
    flushes = "\n".join(f"call i1 @refill({group}, i64* %paths, i64 0, i64* %queue, i64 {IDLE})" for group in groups)
    return f"""
define internal void @copy(i64* %to, i64 %to.stride, i64* %from, i64 %from.stride) nounwind {{
entry:
  br label %each
each:
  %word = phi i64 [0, %entry], [%word.next, %each]
  %from.offset = mul i64 %word, %from.stride
  %from.at = getelementptr i64, i64* %from, i64 %from.offset
  %value = load i64, i64* %from.at
  %to.offset = mul i64 %word, %to.stride
  %to.at = getelementptr i64, i64* %to, i64 %to.offset
  store i64 %value, i64* %to.at
  %word.next = add i64 %word, 1
  %last = icmp eq i64 %word.next, {words}
  br i1 %last, label %exit, label %each
exit:
  ret void
}}

; Each lane whose fate is above %keeps hands its path back, and takes the next. Says whether any took one.
define internal i1 @refill(i64* %group, {queue}, i64 %keeps) nounwind {{
entry:
  %busy.at = getelementptr i64, i64* %queue, i64 1
  br label %each
each:
  %column = phi i64 [0, %entry], [%column.next, %next]
  %fresh = phi i1 [false, %entry], [%fresh.next, %next]
  %lane = getelementptr i64, i64* %group, i64 %column
  %fate.at = getelementptr i64, i64* %lane, i64 {LaneRow.FATE * width}
  %fate = load i64, i64* %fate.at
  %ended = icmp sgt i64 %fate, %keeps
  br i1 %ended, label %leave, label %next
leave:
  %state = getelementptr i64, i64* %lane, i64 {LaneRow.RANDOM * width}
  %path.at = getelementptr i64, i64* %lane, i64 {LaneRow.PATH * width}
  %old = load i64, i64* %path.at
  %had = icmp sge i64 %old, 0
  br i1 %had, label %give, label %ask
give:
  %paused = icmp eq i64 %fate, {PAUSED}
  %told = select i1 %paused, i64 {Fate.RUNNING:d}, i64 %fate
  store i64 %told, i64* %fate.at
  %old.offset = mul i64 %old, {words}
  %old.record = getelementptr i64, i64* %paths, i64 %old.offset
  call void @copy(i64* %old.record, i64 1, i64* %state, i64 {width})
  br label %ask
ask:
  %new = load i64, i64* %queue
  %waits = icmp slt i64 %new, %count
  br i1 %waits, label %take, label %rest
take:
  %following = add i64 %new, 1
  store i64 %following, i64* %queue
  store i64 %new, i64* %path.at
  %new.offset = mul i64 %new, {words}
  %new.record = getelementptr i64, i64* %paths, i64 %new.offset
  call void @copy(i64* %state, i64 {width}, i64* %new.record, i64 1)
  store i64 {Fate.RUNNING:d}, i64* %fate.at
  %fired.at = getelementptr i64, i64* %lane, i64 {LaneRow.FIRED * width}
  store i64 -1, i64* %fired.at{entering}
  br label %next
rest:
  store i64 {IDLE}, i64* %fate.at
  %busy = load i64, i64* %busy.at
  %fewer = sub i64 %busy, 1
  store i64 %fewer, i64* %busy.at
  br label %next
next:
  %fresh.next = phi i1 [%fresh, %each], [true, %take], [%fresh, %rest]
  %column.next = add i64 %column, 1
  %last = icmp eq i64 %column.next, {width}
  br i1 %last, label %exit, label %each
exit:
  ret i1 %fresh.next
}}

define void @run(i64* %paths, i64 %count, i64* %lanes, i64* %stop.at, {EXACT} %exact) nounwind {{
entry:
  %queue = alloca i64, i32 2
  store i64 0, i64* %queue
  %busy.at = getelementptr i64, i64* %queue, i64 1
  store i64 {width * len(groups)}, i64* %busy.at
{pointers}
  br label %evaluate0
{evaluations}
evaluate{len(groups)}:
  %stop = load volatile i64, i64* %stop.at
  %told = icmp ne i64 %stop, 0
  %busy = load i64, i64* %busy.at
  %empty = icmp eq i64 %busy, 0
  %over = or i1 %told, %empty
  br i1 %over, label %exit, label %fire
fire:
{firings}
  br label %evaluate0
exit:
{flushes}
  ret void
}}"""
