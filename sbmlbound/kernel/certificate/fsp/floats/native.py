"""The functions of `lanes.py` for numba, which learns them when this module is imported."""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.typing.templates import ConcreteTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from sbmlbound.kernel.certificate.fsp.floats import lanes

_VECTOR, _MASK = ir.VectorType(ir.DoubleType(), lanes.LANES), ir.IntType(lanes.LANES)
_PLACES = [ir.IntType(32)(lane) for lane in range(lanes.LANES)]


class _LanesType(types.Type):  # type: ignore[misc]
    pass


register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
_LANES, _FLOATS = _LanesType("lanes"), types.float64[::1]


def _define(function: Callable[..., Any], signature: Any, emit: Callable[..., Any]) -> None:
    """`emit` takes the builder and the arguments. An array comes as the address of its first entry."""
    infer_global(function)(type("Template", (ConcreteTemplate,), {"cases": [signature]}))

    def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        return emit(
            builder, *(context.make_array(k)(context, builder, v).data if k == _FLOATS else v for k, v in pairs)
        )

    lower_builtin(function, *signature.args)(lower)


def _address(builder: Any, array: Any, at: Any) -> Any:
    return builder.bitcast(builder.gep(array, [at]), _VECTOR.as_pointer())


def _store(builder: Any, array: Any, at: Any, value: Any) -> None:
    builder.store(value, _address(builder, array, at), align=8)


_define(lanes.store, types.void(_FLOATS, types.int64, _LANES), _store)
_define(lanes.load, _LANES(_FLOATS, types.int64), lambda b, array, at: b.load(_address(b, array, at), align=8))
_define(
    lanes.spread,
    _LANES(types.float64),
    lambda b, value: reduce(lambda vector, place: b.insert_element(vector, value, place), _PLACES, _VECTOR(None)),
)
_define(
    lanes.where_above,
    _LANES(_LANES, _LANES, _LANES, _LANES),
    lambda b, left, right, then, otherwise: b.select(b.fcmp_ordered(">", left, right), then, otherwise),
)
_define(
    lanes.any_above,
    types.boolean(_LANES, _LANES),
    lambda b, left, right: b.icmp_unsigned("!=", b.bitcast(b.fcmp_ordered(">", left, right), _MASK), _MASK(0)),
)
_define(
    lanes.total,
    types.float64(_LANES),
    lambda b, vector: reduce(b.fadd, [b.extract_element(vector, place) for place in _PLACES]),
)
_define(operator.add, _LANES(_LANES, _LANES), ir.IRBuilder.fadd)
_define(operator.sub, _LANES(_LANES, _LANES), ir.IRBuilder.fsub)
_define(operator.mul, _LANES(_LANES, _LANES), ir.IRBuilder.fmul)
_define(operator.truediv, _LANES(_LANES, _LANES), ir.IRBuilder.fdiv)
