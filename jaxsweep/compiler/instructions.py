"""How LLVM spells each type, constant and arithmetic operation of a graph.

No fast-math flag is ever set, and only intrinsics that IEEE 754 defines to the bit are used.
"""

from __future__ import annotations

import functools
import struct

import numpy as np

#: For floats, signed integers, and unsigned integers or booleans. `@` marks an intrinsic.
_SPELLINGS = {
    "add": ("fadd", "add", "add"),
    "sub": ("fsub", "sub", "sub"),
    "mul": ("fmul", "mul", "mul"),
    "div": ("fdiv", "sdiv", "udiv"),
    "rem": ("", "srem", "urem"),
    "and": ("", "and", "and"),
    "or": ("", "or", "or"),
    "xor": ("", "xor", "xor"),
    "shl": ("", "shl", "shl"),
    "shr": ("", "ashr", "lshr"),
    "lt": ("fcmp olt", "icmp slt", "icmp ult"),
    "le": ("fcmp ole", "icmp sle", "icmp ule"),
    "eq": ("fcmp oeq", "icmp eq", "icmp eq"),
    "ne": ("fcmp une", "icmp ne", "icmp ne"),
    "max": ("@maximum", "@smax", "@umax"),
    "min": ("@minimum", "@smin", "@umin"),
    "bounded": ("", "@umin", ""),
    "neg": ("fneg", "", ""),
    "abs": ("@fabs", "", ""),
    "rint": ("@rint", "", ""),
    **{op: (f"@{op}", "", "") for op in ("fma", "sqrt", "floor", "ceil", "trunc", "copysign")},
}


@functools.cache
def type_name(dtype: np.dtype, width: int = 1) -> str:
    """A scalar type, or a vector of so many."""
    if dtype.kind == "f":
        scalar = "double" if dtype.itemsize == 8 else "float"
    else:
        scalar = "i1" if dtype.kind == "b" else f"i{8 * dtype.itemsize}"
    return scalar if width == 1 else f"<{width} x {scalar}>"


def suffix(dtype: np.dtype, width: int) -> str:
    """How the name of an intrinsic gives a type."""
    scalar = f"f{8 * dtype.itemsize}" if dtype.kind == "f" else type_name(dtype)
    return scalar if width == 1 else f"v{width}{scalar}"


def literal(number: np.number, width: int = 1) -> str:
    """A constant. LLVM reads a float of either size as the bits of a double."""
    if number.dtype.kind == "f":
        text = "0x" + struct.pack(">d", np.nan if np.isnan(number) else number).hex()
    else:
        text = str(int(number))
    return text if width == 1 else f"splat ({type_name(number.dtype)} {text})"


@functools.cache
def template(op: str, source: np.dtype, target: np.dtype, width: int) -> tuple[str, str]:
    """The instruction with `{}` for each operand, and the declaration that it needs, if any."""
    given, wanted = type_name(source, width), type_name(target, width)
    if op in ("convert", "bitcast"):
        cast = _conversion(source, target) if op == "convert" else "bitcast"
        return f"{cast} {given} {{}} to {wanted}", ""
    spelling = _SPELLINGS[op]["fiu".index(source.kind.replace("b", "u"))]
    assert spelling, f"{op} does not apply to {source}"
    count = 3 if op == "fma" else 1 if op in _UNARY else 2
    if not spelling.startswith("@"):
        return f"{spelling} {given} {', '.join(['{}'] * count)}", ""
    name = f"{wanted} @llvm.{spelling[1:]}.{suffix(source, width)}"
    call = f"call {name}({', '.join([given + ' {}'] * count)})"
    return call, f"declare {name}({', '.join([given] * count)})"


_UNARY = ("neg", "abs", "sqrt", "floor", "ceil", "trunc", "rint")


def _conversion(source: np.dtype, target: np.dtype) -> str:
    longer = target.itemsize > source.itemsize or source.kind == "b"
    if source.kind == "f":
        if target.kind == "f":
            return "fpext" if longer else "fptrunc"
        return "fptosi" if target.kind == "i" else "fptoui"
    if target.kind == "f":
        return "sitofp" if source.kind == "i" else "uitofp"
    if longer:
        return "sext" if source.kind == "i" else "zext"
    return "trunc" if target.itemsize < source.itemsize else "bitcast"
