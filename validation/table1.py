"""Print Table 1 of the paper beside our bounds and the true values.

The paper is Backenköhler, Bortolussi and Wolf, "Bounding Mean First Passage Times in Population Continuous-Time Markov
Chains". The exit status is 1 if an interval of ours misses the true value, or is wider than the paper's.
"""

import argparse

import sbmlbound as sb
from sbmlbound.report.wording import format_bounds, text_table

ORDERS = (3, 4, 5)
# The model, the target, the horizon, the true mean from an independent enumeration, and the paper's bounds by order.
TABLE = (
    ("dimerization", "D >= 5", 1, 0.287240833252032, ((0.2845, 0.2932), (0.2867, 0.2886), (0.2871, 0.2875))),
    (
        "parallel_dimerization",
        "M1 >= 200 or M2 >= 200",
        10,
        0.02832397957104786,
        ((0.0275, 0.0323), (0.0280, 0.0299), (0.0280, 0.0290)),
    ),
    ("gene_switch", "P >= 5", 20, 7.162702348049994, ((6.2207, 6.4079), (6.3377, 6.4004), (6.3772, 6.3835))),
)
TRUE_VALUE_ERROR = 1e-9  # relative
HEADER = ("model", "order", "true", "paper", "width", "sbmlbound", "width", "seconds", "")
CAVEAT = """
The paper's bounds for gene_switch do not belong to the model as it prints it, whose mean is 7.1627.
Compare the relative widths in those rows."""


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solver", help="the SDP solver")
    solver = parser.parse_args().solver
    rows = []
    for name, until, horizon, true, published in TABLE:
        for order, (low, high) in zip(ORDERS, published, strict=True):
            bound = sb.mfpt(name, until=until, horizon=horizon, order=order, solver=solver)
            theirs = (high - low) / (true if low <= true <= high else (low + high) / 2)
            ours = (bound.upper - bound.lower) / true
            holds = bound.lower * (1 - TRUE_VALUE_ERROR) <= true <= bound.upper * (1 + TRUE_VALUE_ERROR)
            verdict = "WRONG" if not holds else "WIDER" if ours > theirs else "ok"
            paper = (f"{low:.4f}, {high:.4f}", f"{theirs:.1e}")
            own = (
                ", ".join(format_bounds(bound.lower, bound.upper, rtol=1e-15)),
                f"{ours:.1e}",
                f"{bound.seconds:.1f}",
            )
            rows.append((name, str(order), f"{true:.7g}", *paper, *own, verdict))
    print(text_table(HEADER, rows, indent=""), CAVEAT, sep="\n")
    return int(any(row[-1] != "ok" for row in rows))


if __name__ == "__main__":
    raise SystemExit(main())
