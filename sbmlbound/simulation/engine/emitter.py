"""Formulas as LLVM vector code. The text holds indices and numbers, and never a name from the model.

Pointers are written with their types, which old releases of LLVM need and new ones accept.
"""

import ctypes
import math
import struct
import sys
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import cache, reduce

from sbmlbound.kernel.model.expression import Call, Count, Expression, Number
from sbmlbound.simulation.engine.layout import MAX_COUNT, LaneRow

_ARITHMETIC = {"add": "fadd", "mul": "fmul", "div": "fdiv"}
_PREDICATES = {"ge": "oge", "gt": "ogt", "eq": "oeq"}
_INTRINSICS = {"abs": "fabs", "floor": "floor", "ceil": "ceil"}
_C_NAMES = {"arcsin": "asin", "arccos": "acos", "arctan": "atan"}
_MANTISSA = 2**52 - 1
# 2 atanh(s) / s in powers of s², for |s| < 0.172. These are fdlibm's minimax coefficients, which are good to 1e-17.
_ATANH_SERIES = [
    *(2.0, 0.6666666666666735130, 0.3999999999940941908, 0.2857142874366239149),
    *(0.2222219843214978396, 0.1818357216161805012, 0.1531383769920937332, 0.1479819860511658591),
]
# Cut where the next term is below 1e-16 of the sum.
_EXP_SERIES = [1 / math.factorial(power) for power in range(14)]
# ln 2 in two parts, of which the first is short enough for its multiples to be exact.
_LN2_HEAD = Fraction(round(math.log(2) * 2**32), 2**32)
_LN2_TAIL = Fraction("0.69314718055994530941723212145817657") - _LN2_HEAD


def bits_of(value: float) -> int:
    return int(struct.unpack("q", struct.pack("d", value))[0])


def declarations(width: int) -> str:
    real = f"<{width} x double>"
    unary = (f"declare {real} @llvm.{name}.v{width}f64({real})" for name in (*_INTRINSICS.values(), "sqrt"))
    return "\n".join([*unary, f"declare {real} @llvm.fmuladd.v{width}f64({real}, {real}, {real})"])


@cache
def _address_in_c_library(name: str) -> int | None:
    library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    return ctypes.cast(getattr(library, name), ctypes.c_void_p).value


class Emitter:
    """Straight-line code on the group of lanes at `%group`. Each method gives the name of its result."""

    def __init__(self, width: int, columns: Mapping[str, int], prefix: str = "v") -> None:
        self.width, self.columns, self.prefix = width, columns, prefix
        self.reals, self.wholes, self.truths = (f"<{width} x {kind}>" for kind in ("double", "i64", "i1"))
        self.lines: list[str] = []
        self._known: dict[str, str] = {}
        # By identity, since a formula's filter shares its parts many times over. The node is kept so that its id is.
        self._visited: dict[tuple[int, bool], tuple[Expression, str]] = {}

    @property
    def text(self) -> str:
        return "\n".join(self.lines)

    def emit(self, instruction: str) -> str:
        """An instruction is written once. So a row reads as it did at first, whatever was stored since."""
        if instruction not in self._known:
            self._known[instruction] = name = f"%{self.prefix}{len(self._known)}"
            self.lines.append(f"{name} = {instruction}")
        return self._known[instruction]

    def real(self, value: float | Fraction) -> str:
        return f"<{', '.join([f'double 0x{bits_of(float(value)) % 2**64:016X}'] * self.width)}>"

    def whole(self, value: int) -> str:
        return f"<{', '.join([f'i64 {value:d}'] * self.width)}>"

    def _pointer(self, row: int | str, kind: str) -> str:
        offset = row if isinstance(row, str) else row * self.width
        word = self.emit(f"getelementptr i64, i64* %group, i64 {offset}")
        return self.emit(f"bitcast i64* {word} to {kind}*")

    def load(self, row: int | str, kind: str) -> str:
        return self.emit(f"load {kind}, {kind}* {self._pointer(row, kind)}, align 8")

    def store(self, row: int, kind: str, value: str) -> None:
        # Else LLVM turns a select and a store into a masked store, which takes AMD's processors ten times as long.
        self.lines.append(f"store volatile {kind} {value}, {kind}* {self._pointer(row, kind)}, align 8")

    def binary(self, operation: str, *operands: str) -> str:
        """Operations that start with f are on reals, and the others on whole numbers."""
        kind = self.reals if operation.startswith("f") else self.wholes
        return reduce(lambda left, right: self.emit(f"{operation} {kind} {left}, {right}"), operands)

    def logic(self, operation: str, *operands: str) -> str:
        return reduce(lambda left, right: self.emit(f"{operation} {self.truths} {left}, {right}"), operands)

    def select(self, test: str, then: str, otherwise: str, kind: str) -> str:
        return self.emit(f"select {self.truths} {test}, {kind} {then}, {kind} {otherwise}")

    def mask(self, test: str) -> str:
        """-1 where the test holds, and else 0."""
        return self.emit(f"sext {self.truths} {test} to {self.wholes}")

    def any(self, test: str) -> str:
        packed = self.emit(f"bitcast {self.truths} {test} to i{self.width}")
        return self.emit(f"icmp ne i{self.width} {packed}, 0")

    def as_real(self, bits: str) -> str:
        return self.emit(f"bitcast {self.wholes} {bits} to {self.reals}")

    def as_bits(self, value: str) -> str:
        return self.emit(f"bitcast {self.reals} {value} to {self.wholes}")

    def to_real(self, value: str, less: int = 0) -> str:
        """A whole number below 2⁵², written into the mantissa of 2⁵²."""
        shifted = self.as_real(self.binary("or", value, self.whole(bits_of(MAX_COUNT))))
        return self.binary("fsub", shifted, self.real(MAX_COUNT + less))

    def constant(self, value: Fraction) -> str:
        return self.real(value)

    def count(self, species: str) -> str:
        """A name that begins with @ is that of a row of reals."""
        row = LaneRow.COUNTS + self.columns[species]
        return self.load(row, self.reals) if species.startswith("@") else self.to_real(self.load(row, self.wholes))

    def value(self, node: Expression) -> str:
        return self._once(node, False, self._value)

    def test(self, node: Expression) -> str:
        return self._once(node, True, self._test)

    def _once(self, node: Expression, as_test: bool, visit: Callable[[Expression], str]) -> str:
        if (key := (id(node), as_test)) not in self._visited:
            self._visited[key] = node, visit(node)
        return self._visited[key][1]

    def _test(self, node: Expression) -> str:
        match node:
            case Number(value):
                return f"<{', '.join([f'i1 {int(value != 0)}'] * self.width)}>"
            case Call("and" | "or" as joint, parts):
                return self.logic(joint, *map(self.test, parts))
            case Call("not", (part,)):
                return self.logic("xor", self.test(part), self._test(Number(Fraction(1))))
            case Call(function, parts) if function in _PREDICATES:
                return self.binary(f"fcmp {_PREDICATES[function]}", *map(self.value, parts))
        return self.binary("fcmp une", self.value(node), self.real(0))

    def _value(self, node: Expression) -> str:
        if isinstance(node, Number):
            return self.constant(node.value)
        if isinstance(node, Count):
            return self.count(node.species)
        function, arguments = node.function, node.arguments
        if function in ("and", "or", "not", *_PREDICATES):
            return self.select(self.test(node), self.real(1), self.real(0), self.reals)
        if function == "if":
            return self.select(self.test(arguments[0]), self.value(arguments[1]), self.value(arguments[2]), self.reals)
        if function == "pow":
            return self._power(self.value(arguments[0]), arguments[1])
        values = [self.value(argument) for argument in arguments]
        if function in _ARITHMETIC:
            return self.binary(_ARITHMETIC[function], *values)
        if function in _INTRINSICS:
            return self._intrinsic(_INTRINSICS[function], *values)
        if function in ("min", "max"):
            keeps = "fcmp olt" if function == "min" else "fcmp ogt"
            return reduce(lambda a, b: self.select(self.binary(keeps, a, b), a, b, self.reals), values)
        if function == "factorial":
            return self._from_c_library("tgamma", self.binary("fadd", values[0], self.real(1)))
        if function in ("ln", "exp"):
            return self.ln(values[0]) if function == "ln" else self._exp(values[0])
        return self._from_c_library(_C_NAMES.get(function, function), values[0])

    def _intrinsic(self, name: str, *operands: str) -> str:
        arguments = ", ".join(f"{self.reals} {operand}" for operand in operands)
        return self.emit(f"call {self.reals} @llvm.{name}.v{self.width}f64({arguments})")

    def _from_c_library(self, name: str, argument: str) -> str:
        function, result = self.emit(f"inttoptr i64 {_address_in_c_library(name)} to double (double)*"), argument
        for lane in range(self.width):
            one = self.emit(f"extractelement {self.reals} {argument}, i32 {lane}")
            one = self.emit(f"call double {function}(double {one})")
            result = self.emit(f"insertelement {self.reals} {result}, double {one}, i32 {lane}")
        return result

    def _power(self, base: str, exponent: Expression) -> str:
        if isinstance(exponent, Number) and exponent.value == Fraction(1, 2):
            return self._intrinsic("sqrt", base)
        if isinstance(exponent, Number) and exponent.value.denominator == 1 and exponent.value >= 0:
            result = base if exponent.value else self.real(1)
            for digit in bin(exponent.value.numerator)[3:]:
                result = self.binary("fmul", result, result, *[base] * int(digit))
            return result
        positive = self._exp(self.binary("fmul", self.value(exponent), self.ln(base)))
        return self.select(self.binary("fcmp oeq", base, self.real(0)), self.real(0), positive, self.reals)

    def _polynomial(self, coefficients: Sequence[float], at: str) -> str:
        """Horner's rule on the even and the odd powers: two short chains, which need few registers."""
        square = self.binary("fmul", at, at)
        even, odd = (
            reduce(lambda rest, term: self._intrinsic("fmuladd", rest, square, term), map(self.real, reversed(half)))
            for half in (coefficients[::2], coefficients[1::2])
        )
        return self._intrinsic("fmuladd", odd, at, even)

    def ln(self, value: str) -> str:
        """For a positive normal number, as k ln 2 + 2 atanh((m − 1) / (m + 1)) with m between √½ and √2."""
        least = bits_of(math.sqrt(0.5))
        shifted = self.binary("add", self.as_bits(value), self.whole(bits_of(1.0) - least))
        exponent = self.to_real(self.binary("lshr", shifted, self.whole(52)), less=1023)
        m = self.as_real(self.binary("add", self.binary("and", shifted, self.whole(_MANTISSA)), self.whole(least)))
        ratio = self.binary("fdiv", self.binary("fsub", m, self.real(1)), self.binary("fadd", m, self.real(1)))
        series = self._polynomial(_ATANH_SERIES, self.binary("fmul", ratio, ratio))
        return self._intrinsic("fmuladd", series, ratio, self.binary("fmul", exponent, self.real(math.log(2))))

    def _exp(self, value: str) -> str:
        """As 2ᵏ exp(r) with |r| ≤ ½ ln 2. Adding 1.5 · 2⁵² rounds to k, and leaves it in the low bits."""
        magic = self.real(3 * 2**51 + 1023)
        shifted = self._intrinsic("fmuladd", value, self.real(1 / math.log(2)), magic)
        exponent, rest = self.binary("fsub", shifted, magic), value
        for part in (_LN2_HEAD, _LN2_TAIL):
            rest = self._intrinsic("fmuladd", exponent, self.real(-part), rest)
        scale = self.as_real(self.binary("shl", self.as_bits(shifted), self.whole(52)))
        result = self.binary("fmul", self._polynomial(_EXP_SERIES, rest), scale)
        result = self.select(self.binary("fcmp olt", value, self.real(-708)), self.real(0), result, self.reals)
        return self.select(self.binary("fcmp ogt", value, self.real(709)), self.real(math.inf), result, self.reals)
