"""The SDP stated through cvxpy, in the Chebyshev moments of each region, for Clarabel, MOSEK and the like."""

import warnings
from functools import cache
from typing import Any

import cvxpy
import numpy as np
from scipy import sparse

from sbmlbound.bounds.sdp.solver import chebyshev
from sbmlbound.bounds.sdp.solver.chebyshev import Array
from sbmlbound.bounds.sdp.solver.program import Batch, Cone, Program, Solution
from sbmlbound.kernel.budget import Budget

# Moment matrices may fall short of semidefinite by this share of the tolerance, which gives the program an interior.
LOOSENESS = 1e-4
LEAST_LOOSENESS = 1e-10
# A general solver ends a little outside the cone, so an inequality that must be strict needs more to spare.
STRICT_MARGIN = 1e-2
NEGLIGIBLE = 1e-11
# The solver gets this share of the time that is left, so that what it has by then can still be checked.
TIME_SHARE = 0.7


@cache
def refusal(name: str) -> str | None:
    """Why a solver cannot be used, if it cannot. MOSEK installs without a licence, so only a solve tells."""
    if name.upper() not in cvxpy.installed_solvers():
        return "it is not installed"
    if name == "clarabel":
        return None
    matrix = cvxpy.Variable((2, 2), symmetric=True)
    try:
        cvxpy.Problem(cvxpy.Minimize(cvxpy.trace(matrix)), [matrix >> 0, matrix[0, 1] == 1]).solve(solver=name.upper())
    except Exception as error:
        return "it has no licence" if "licen" in str(error).lower() else "it cannot solve semidefinite programs"
    return None


def _options(name: str, seconds: float) -> dict[str, Any]:
    if name == "clarabel":
        accuracy = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-10)
        # Whatever it has when it stalls or runs out of time is worth checking.
        lenient = {f"reduced_tol_{part}": 1e3 for part in ("gap_abs", "gap_rel", "feas", "ktratio")}
        quick = {"direct_solve_method": "faer", "iterative_refinement_enable": False, "max_threads": 1}
        return accuracy | lenient | quick | {"time_limit": seconds, "chordal_decomposition_enable": False}
    if name == "mosek":
        return {"mosek_params": {"MSK_DPAR_OPTIMIZER_MAX_TIME": seconds}, "accept_unknown": True}
    if name == "scs":
        return {"time_limit_secs": seconds, "eps_abs": 1e-8, "eps_rel": 1e-8}
    return {}


def _thinned(matrix: Array) -> Any:
    return sparse.csr_array(np.where(np.abs(matrix) > NEGLIGIBLE, matrix, 0.0))


def _localizing_map(cone: Cone, to_coefficients: Array) -> Any:
    """From all regions' moments to their matrices, laid end to end."""
    products = (cone.basis[:, :, None] * cone.basis[:, None, :]).reshape(len(cone.basis), -1)
    distinct, which = np.unique(cone.weights, axis=0, return_inverse=True)
    blocks = [_thinned((to_coefficients @ (products * weights[:, None])).T) for weights in distinct]
    return sparse.block_diag([blocks[index] for index in which.ravel()], format="csr")


def _balance_map(batch: Batch, to_coefficients: Array, size: int) -> Any:
    entries = to_coefficients @ batch.matrix
    region, row, column = np.nonzero(np.abs(entries) > 1e-15)
    places = (batch.columns[region, column], region * entries.shape[1] + row)
    return sparse.csr_array((entries[region, row, column], places), shape=(size, batch.constants.size))


def solve(name: str, program: Program, tolerance: float, budget: Budget) -> Solution | None:
    looseness = max(LEAST_LOOSENESS, LOOSENESS * tolerance)
    transforms = [chebyshev.from_nodes(batch.dimension, batch.degree) for batch in program.batches]
    moments = [cvxpy.Variable(batch.constants.size) for batch in program.batches]
    costs, flows, cones = [], [], []
    for batch, transform, own in zip(program.batches, transforms, moments, strict=True):
        constants = batch.constants - STRICT_MARGIN * tolerance * batch.strict[:, None]
        costs.append((constants @ transform.T).ravel() @ own)
        flows.append(_balance_map(batch, transform, program.size) @ own)
        cones.append([_semidefinite(cone, _localizing_map(cone, transform) @ own, looseness) for cone in batch.cones])
    balance = sum(flows) == program.objective
    problem = cvxpy.Problem(cvxpy.Minimize(sum(costs)), [balance, *(cone for group in cones for cone in group)])
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            options = _options(name, max(0.01, min(1e6, TIME_SHARE * budget.seconds_left())))
            problem.solve(solver=name.upper(), canon_backend=cvxpy.SCIPY_CANON_BACKEND, **options)
    except KeyboardInterrupt:
        raise
    except BaseException:  # A panic in Rust derives from BaseException.
        return None
    if balance.dual_value is None or any(own.value is None for own in moments):
        return None
    unknowns = -np.asarray(balance.dual_value, dtype=float).ravel()
    if not np.isfinite(unknowns).all():
        return None
    factors = [
        [_factor(constraint.dual_value, cone) for constraint, cone in zip(group, batch.cones, strict=True)]
        for group, batch in zip(cones, program.batches, strict=True)
    ]
    weights = [own.value.reshape(-1, len(t)) @ t for own, t in zip(moments, transforms, strict=True)]
    return Solution(unknowns, factors, weights)


def _semidefinite(cone: Cone, entries: Any, looseness: float) -> Any:
    count, size = len(cone.weights), cone.basis.shape[1]
    shifted = entries + np.tile(looseness * np.eye(size).ravel(), count)
    return shifted >= 0 if size == 1 else cvxpy.PSD(cvxpy.reshape(shifted, (count, size, size), order="C"))


def _factor(dual: Array, cone: Cone) -> Array:
    size = cone.basis.shape[1]
    values, vectors = np.linalg.eigh(np.nan_to_num(dual).reshape(-1, size, size))
    return vectors * np.sqrt(values.clip(0))[:, None, :]
