"""The seam behind which the solvers stand. None of them is trusted."""

from importlib.util import find_spec

from sbmlbound.bounds.sdp.solver import interior
from sbmlbound.bounds.sdp.solver.program import Program, Solution
from sbmlbound.bounds.search import Search
from sbmlbound.kernel.budget import Budget

BUILTIN = "builtin"


def solve(name: str, program: Program, tolerance: float, budget: Budget) -> Solution | None:
    if name == BUILTIN:
        return interior.solve(program, tolerance, budget)
    from sbmlbound.bounds.sdp.solver import conic

    return conic.solve(name, program, tolerance, budget)


def general_solver() -> str:
    """The best solver that cvxpy can use here. Loading cvxpy is slow, so this is asked only when one is needed."""
    from sbmlbound.bounds.sdp.solver import conic

    return "mosek" if find_spec("mosek") and conic.refusal("mosek") is None else "clarabel"


def first_solver(search: Search) -> str:
    wanted = (search.settings.solver or BUILTIN).lower()
    if wanted == BUILTIN:
        return wanted
    from sbmlbound.bounds.sdp.solver import conic

    if (reason := conic.refusal(wanted)) is None:
        return wanted
    search.note(f"The solver '{wanted}' cannot be used, since {reason}. Clarabel took its place.")
    return "clarabel"
