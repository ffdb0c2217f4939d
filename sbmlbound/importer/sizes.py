"""Keeps expanded formulas within the limits. They share their parts, so a small file can spell out a vast one."""

from sbmlbound.errors import ModelError
from sbmlbound.importer.limits import MAX_FORMULA_DEPTH, MAX_FORMULA_NODES, MAX_MODEL_NODES
from sbmlbound.network.expression import Call, Expression


def too_large(owner: str, what: str) -> ModelError:
    return ModelError(
        f"the formula of {owner} is too large: it {what}\n"
        "Simplify it, or the function definitions and assignment rules that it uses."
    )


def too_deep(owner: str) -> ModelError:
    return too_large(owner, f"is nested more than {MAX_FORMULA_DEPTH} deep")


class SizeMeter:
    """Measures formulas as trees, in time proportional to their distinct parts."""

    def __init__(self) -> None:
        # By identity, since hashing a formula walks the whole tree. The entry keeps its formula alive.
        self._known: dict[int, tuple[int, int, Expression]] = {}
        self._total = 0

    def admit(self, expression: Expression, owner: str) -> Expression:
        nodes, depth = self.measure(expression)
        self._total += nodes
        if depth > MAX_FORMULA_DEPTH:
            raise too_deep(owner)
        if nodes > MAX_FORMULA_NODES:
            raise too_large(owner, f"expands to more than {MAX_FORMULA_NODES:,} parts")
        if self._total > MAX_MODEL_NODES:
            raise too_large(owner, f"takes the model's formulas past {MAX_MODEL_NODES:,} parts")
        return expression

    def measure(self, expression: Expression) -> tuple[int, int]:
        """The number of parts, and the depth."""
        if not isinstance(expression, Call):
            return 1, 0
        if id(expression) not in self._known:
            nodes, depth = 1, 0
            for argument in expression.arguments:
                more, below = self.measure(argument)
                nodes, depth = nodes + more, max(depth, below)
            self._known[id(expression)] = (nodes, depth + 1, expression)
        return self._known[id(expression)][:2]
