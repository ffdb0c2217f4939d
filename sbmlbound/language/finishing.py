"""A formula that has been worked out, as a network or a question can hold it."""

from sbmlbound.kernel.model.expression import Call, Expression
from sbmlbound.language.constants import approximate, is_constant, sign, unmarked
from sbmlbound.language.obstacles import obstacle
from sbmlbound.language.pieces import close_pieces
from sbmlbound.language.printer import format_expression
from sbmlbound.language.rounding import rounded
from sbmlbound.language.text import excerpt


def finished(formula: Expression) -> Expression:
    """What has no usable value is left as an obstacle."""
    return close_pieces(rounded(with_unusable_constants_named(formula)))


def with_unusable_constants_named(expression: Expression) -> Expression:
    """With an obstacle for each constant whose value could not be found."""
    if not isinstance(expression, Call):
        return expression
    if not is_constant(expression):
        return Call(expression.function, tuple(map(with_unusable_constants_named, expression.arguments)))
    if approximate(expression) is not None:
        return expression
    fault = "whose value cannot be decided" if sign(expression) is None else "which is too large or too small"
    return obstacle(f"the constant {excerpt(format_expression(unmarked(expression), digits=8), 80)}, {fault}")
