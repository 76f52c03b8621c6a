"""Evaluate expressions so that nothing underflows or overflows on the way to a population."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from jaxsweep.models.symbolic.expression import (
    COMPARISONS,
    COUNTS,
    NEAR_IDENTITY,
    SERIES_RADIUS,
    TWO,
    ZERO,
    Expr,
    evaluate_operation,
    small_integer,
    topological_order,
)
from jaxsweep.numerics import counts, wide
from jaxsweep.numerics.fma import multiply_add
from jaxsweep.numerics.wide import Number, Operand, Wide
from jaxsweep.stepping.magnitudes import RANGES, constant_bits, operation_bits
from jaxsweep.stepping.traces import is_trace

#: A higher power can overflow within the greatest `bound` on orbits, so it is always wide.
_MAX_SAFE_POWER = 2
#: Mantissas are normalised after so many factors, before their product can leave the range.
_MAX_FACTORS = {"float64": 12, "float32": 4}
#: Below this, f(x) = x to rounding for every function in NEAR_IDENTITY.
_NEGLIGIBLE = 1e-18
_SUMS = ("add", "subtract", "negative")
_PRODUCTS = ("multiply", "divide", "power")


class Chance(NamedTuple):
    """Where a step's random counts come from."""

    #: The stream for each of the model's `draws`.
    streams: Mapping[str, counts.Stream]
    #: Whether a count whose mean is a trace is that mean, as it is for many invaders together.
    has_traces: bool


class Evaluator:
    """The values of expressions at one point, each node computed once.

    With `wide_range`, a node is `Wide` if it could leave the range of floats and plain if not,
    which is decided while tracing. `1 + P` is plain, because the 1 hides an underflow of `P`;
    `k + P` is not, because `k` may be 0 in some cell.

    Args:
        values: The value of each symbol.
        params: The symbols that are constant in time.
        dtype: The precision of the results.
        wide_range: Whether to use wide numbers at all.
        chance: Needed for random counts.
    """

    def __init__(
        self,
        values: Mapping[str, Number],
        params: Collection[str],
        dtype: DTypeLike,
        wide_range: bool,
        chance: Chance | None = None,
    ) -> None:
        self._symbols, self._params = dict(values), params
        self._dtype, self._wide_range = jnp.dtype(dtype), wide_range
        self._chance = chance
        self._tangent_symbols: set[str] = set()
        self._cache: dict[Expr, Operand] = {}
        #: Nodes that depend on a tangent.
        self._has_tangent: set[Expr] = set()
        #: Nodes that may be too large for a plain float.
        self._huge: set[Expr] = set()
        #: Nodes far enough from 0 that an underflow in a term added to them changes nothing.
        self._hides_underflow: set[Expr] = set()
        #: Nodes that depend on more than parameters.
        self._varying: set[Expr] = set()
        #: How many normalised mantissas have been multiplied into each wide node's.
        self._factor_counts: dict[Expr, int] = {}
        self._range = RANGES[self._dtype.name]
        #: The bound of each node's value, and that of its mantissa. See `magnitudes`.
        self._bits: dict[Expr, float] = {}
        self._mantissa_bits: dict[Expr, float] = {}

    def define_tangent(self, name: str, value: Number) -> None:
        """Give a value to the symbol for a tangent's component, which may be of any size."""
        self._symbols[name] = value
        self._tangent_symbols.add(name)

    def __call__(self, roots: Sequence[Expr]) -> tuple[Number, ...]:
        """The value of each of `roots`."""
        for node in topological_order(roots, self._cache):
            self._cache[node] = self._evaluate(node)
        return tuple(self._as_number(self._cache[root]) for root in roots)

    def plain(self, root: Expr) -> Array:
        """The value of `root` as a plain float, for a use in which a tiny value is as good as 0.

        Its sums and bounded products are done again in plain arithmetic. That is cheaper than
        converting the wide result, whose operations the compiler then drops.
        """
        self([root])
        values: dict[Expr, Array | float] = {}
        for node in topological_order([root]):
            bounded = not any(each in self._huge for each in (node, *node.args))
            can_be_plain = node.op in _SUMS or (bounded and node.op in _PRODUCTS)
            if can_be_plain and isinstance(self._cache[node], Wide):
                values[node] = evaluate_operation(jnp, node.op, [values[arg] for arg in node.args])
            else:
                values[node] = wide.plain(self._cache[node])
        return self._as_array(values[root])

    def _as_array(self, x: Operand) -> Array:
        """`x` as a plain array of the evaluator's precision."""
        return jnp.asarray(wide.plain(x), self._dtype)

    def _as_number(self, x: Operand) -> Number:
        """`x`, still wide or plain, with arrays in place of Python constants."""
        if isinstance(x, Wide):
            return Wide(jnp.asarray(x.mantissa, self._dtype), jnp.asarray(x.exponent, jnp.float64))
        return self._as_array(x)

    def _evaluate(self, node: Expr) -> Operand:
        """Compute a node whose arguments are in the cache, and record what is known of its size."""
        if node.constant is not None:
            return self._constant(node, node.constant)
        if node.op == "symbol":
            if node.name not in self._params:
                self._varying.add(node)
            if node.name in self._tangent_symbols:
                self._huge.add(node)
                self._has_tangent.add(node)
            given = self._symbols[node.name]
            self._bits[node] = self._range.symbol
            self._mantissa_bits[node] = 0.0 if isinstance(given, Wide) else self._range.symbol
            return given
        args = [self._cache[arg] for arg in node.args]
        if node.op in COUNTS:
            return self._count(node, args[:-1])
        if not self._wide_range:
            return self._plain_operation(node, args)
        if any(arg in self._varying for arg in node.args):
            self._varying.add(node)
        mantissa_bits = self._bound(node, self._mantissa_bits)
        if mantissa_bits > self._range.limit:
            args, mantissa_bits = self._normalised_arguments(node, args), 0.0
        value, bits = self._wide_operation(node, args), self._bound(node, self._bits)
        if not isinstance(value, Wide):
            self._bits[node] = self._mantissa_bits[node] = min(bits, self._range.limit)
            return value
        self._bits[node] = bits
        is_normal = node.op == "exp" or (node.op == "power" and node.args[1] is not TWO)
        self._mantissa_bits[node] = 0.0 if is_normal else mantissa_bits
        if self._may_be_huge(node, args):
            self._huge.add(node)
        each = [self._factor_counts.get(arg, 1) for arg in node.args]
        factors = sum(each) if node.op in ("multiply", "divide") else max(each)
        # A plain factor carries its units, which alone may take much of float32's range.
        has_units = self._dtype == jnp.float32 and node.op in ("multiply", "divide")
        has_units &= not all(isinstance(arg, Wide) for arg in args)
        if has_units or factors > _MAX_FACTORS[self._dtype.name]:
            return wide.normalise(self._as_number(value))
        self._factor_counts[node] = factors
        return value

    def _count(self, node: Expr, args: list[Operand]) -> Number:
        """A random count."""
        assert self._chance is not None
        self._varying.add(node)
        self._bits[node] = self._mantissa_bits[node] = self._range.symbol
        draw = counts.poisson if node.op == "poisson" else counts.binomial
        stream = self._chance.streams[node.args[-1].name]
        count = draw(stream, *map(self._as_array, args)).astype(self._dtype)
        if not self._chance.has_traces:
            return count
        mean = wide.normalise(
            self._as_number(wide.multiply(args[0], args[1]) if args[1:] else args[0])
        )
        return wide.select(is_trace(mean), mean, count)

    def _constant(self, node: Expr, value: float) -> Operand:
        """A constant, which is wide if it is at the edge of the range of floats or beyond it."""
        self._bits[node] = self._mantissa_bits[node] = constant_bits(value)
        if self._wide_range and self._bits[node] > self._range.limit:
            self._huge.add(node)
            self._mantissa_bits[node] = 0.0
            return self._normalised(value)
        if value != 0:
            self._hides_underflow.add(node)
        return value

    def _bound(self, node: Expr, bounds: Mapping[Expr, float]) -> float:
        """The bound of an operation, from the `bounds` of its arguments."""
        args = [bounds[arg] for arg in node.args]
        if bounds is self._bits and node.op == "divide" and node.args[1] in self._hides_underflow:
            return args[0]
        return operation_bits(node, args, self._range.symbol)

    def _normalised_arguments(self, node: Expr, args: list[Operand]) -> list[Operand]:
        """The factors of a product or the base of a power, with mantissas that cannot overflow."""
        count = 1 if node.op == "power" else len(args)
        return [
            self._normalised(value) if i < count and self._mantissa_bits[arg] else value
            for i, (arg, value) in enumerate(zip(node.args, args, strict=True))
        ]

    def _normalised(self, x: Operand) -> Wide:
        if isinstance(x, float):
            mantissa, exponent = math.frexp(x)
            return Wide(self._as_array(2 * mantissa), jnp.asarray(exponent - 1, jnp.float64))
        return wide.normalise(self._as_number(x))

    def _plain_operation(self, node: Expr, args: list[Operand]) -> Operand:
        """One operation in plain floats.

        Equations are rounded as they were typed, but a tangent may fuse a product with a sum.
        """
        last = node.args[-1]
        if any(arg in self._has_tangent for arg in node.args):
            self._has_tangent.add(node)
        if node.op in ("add", "subtract") and last.op == "multiply" and last in self._has_tangent:
            left, right = (self._as_array(self._cache[factor]) for factor in last.args)
            return multiply_add(left if node.op == "add" else -left, right, wide.plain(args[0]))
        return _in_plain_floats(node.op, args)

    def _may_be_huge(self, node: Expr, args: list[Operand]) -> bool:
        if node.op == "power" and small_integer(args[1]) not in range(_MAX_SAFE_POWER + 1):
            return True
        return (
            node.op in ("exp", "expm1")
            or self._bits[node] > self._range.limit
            or (node.op == "divide" and isinstance(args[1], Wide))
            or any(arg in self._huge for arg in node.args)
        )

    def _wide_operation(self, node: Expr, args: list[Operand]) -> Operand:
        """One operation, with a wide result wherever a plain one could leave the range."""
        match node.op:
            case "multiply" | "divide" | "negative":
                return getattr(wide, node.op)(*args)
            case "add" | "subtract":
                return self._sum(node, args)
            case "exp":
                return wide.exp(self._as_array(args[0]))
            case "expm1":
                return wide.expm1(self._as_number(args[0]))
            case "power" if node in self._varying or isinstance(args[0], Wide):
                return self._power(self._as_number(args[0]), args[1])
            case "power" if not isinstance(args[1], float) or abs(args[1]) > _MAX_SAFE_POWER:
                return self._power_of_parameters(node, args)
        if any(isinstance(arg, Wide) for arg in args):
            return self._function_of_wide(node, args)
        return _in_plain_floats(node.op, args)

    def _function_of_wide(self, node: Expr, args: list[Operand]) -> Operand:
        """A function that has a wide argument. One with no rule here converts it to plain."""
        op, x = node.op, wide.widen(args[0])
        match op:
            case "abs":
                return Wide(jnp.abs(x.mantissa), x.exponent)
            case "sign":
                return jnp.sign(x.mantissa)
            case "erf":
                value = wide.plain(x)
                near = wide.multiply(x, 2 / math.sqrt(math.pi))
                return wide.select(
                    jnp.abs(value) < _NEGLIGIBLE, near, _in_plain_floats(op, [value])
                )
            case "sqrt":
                half = jnp.floor(x.exponent / 2)
                return Wide(jnp.sqrt(wide.plain(Wide(x.mantissa, x.exponent - 2 * half))), half)
            case "log":
                return jnp.where(x.mantissa < 0, jnp.nan, wide.log_abs(x)).astype(self._dtype)
            case "where":
                return wide.select(x.mantissa != 0, args[1], args[2])
            case "near_zero":
                return wide.select(jnp.abs(wide.plain(args[0])) < SERIES_RADIUS, args[1], args[2])
            case "minimum" | "maximum":
                gap = wide.mantissa(wide.subtract(args[0], args[1]))
                first_wins = gap <= 0 if op == "minimum" else gap >= 0
                chosen = wide.select(first_wins, x, args[1])
                return Wide(jnp.where(jnp.isnan(gap), gap, chosen.mantissa), chosen.exponent)
            case _ if op in COMPARISONS:
                difference = x if node.args[1] is ZERO else wide.subtract(args[0], args[1])
                return _in_plain_floats(op, [wide.mantissa(difference), 0.0])
            case _ if op in NEAR_IDENTITY:
                return self._near_identity(node, x)
        return _in_plain_floats(op, args)

    def _sum(self, node: Expr, args: list[Operand]) -> Operand:
        """A sum or a difference, which is plain if one term hides an underflow of the other."""
        for term, other in (node.args, node.args[::-1]):
            if term in self._hides_underflow and other not in self._huge:
                if other in self._varying:
                    self._hides_underflow.add(node)
                return _in_plain_floats(node.op, args)
        return getattr(wide, node.op)(*args)

    def _near_identity(self, node: Expr, x: Wide) -> Wide:
        """A function such as sin or log1p, which passes a tiny `x` through unchanged."""
        value = wide.plain(x)
        result = evaluate_operation(jnp, node.op, [value])
        if node.op == "log1p" and node.args[0] in self._huge:
            result = jnp.where(value > 1 / _NEGLIGIBLE, wide.log_abs(x), result).astype(self._dtype)
        return wide.select(jnp.abs(value) < _NEGLIGIBLE, x, result)

    def _power_of_parameters(self, node: Expr, args: list[Operand]) -> Wide:
        """A power such as `K^n`, from `pow` wherever that is in range, since it rounds best."""
        value = self._as_array(_in_plain_floats(node.op, args))
        in_range = (abs(value) >= jnp.finfo(self._dtype).tiny) & (
            abs(value) < 2.0**self._range.limit
        )
        beyond = self._power(self._as_number(args[0]), args[1])
        return wide.select(in_range, wide.normalise(value), beyond)

    def _power(self, base: Number, exponent: Operand) -> Number:
        """`base**exponent`: by multiplication for a small whole constant, and else through exp."""
        whole = small_integer(exponent)
        if whole is not None:
            if not isinstance(base, Wide) and abs(whole) <= _MAX_SAFE_POWER:
                return base**whole
            x = wide.widen(base) if whole == 2 else wide.normalise(base)
            return Wide(x.mantissa**whole, x.exponent * whole)
        p, sign = self._as_array(exponent), wide.mantissa(base)
        # exp saturates instead of overflowing, so 0 to a negative power times 0 is 0, not NaN.
        size = wide.exp(jnp.where(p == 0, 0.0, p * wide.log_abs(base)).astype(jnp.float64))
        factor = jnp.where(sign < 0, _sign_of_power(p), jnp.where((sign == 0) & (p > 0), 0.0, 1.0))
        return Wide((size.mantissa * factor).astype(self._dtype), size.exponent)


def _in_plain_floats(op: str, args: Sequence[Operand]) -> Array | float:
    """One operation on its arguments as plain floats, which may underflow."""
    values: list[Array | float] = [wide.plain(arg) for arg in args]
    return evaluate_operation(jnp, op, values)


def _sign_of_power(p: Array) -> Array:
    """(-1)^p, which is NaN unless p is whole."""
    remainder = p - 2 * jnp.floor(p / 2)
    return jnp.where(remainder == 0, 1.0, jnp.where(remainder == 1, -1.0, jnp.nan))
