"""Fit the polynomials of the compiler's elementary functions, and print them as a module.

    python scripts/fit_polynomials.py > jaxsweep/compiler/elementary/coefficients.py

Each fit minimises the largest relative error of the function that it serves, by Lawson's
algorithm: least squares on Chebyshev's points, repeated with each weight multiplied by its error.
The coefficients are rounded one at a time from the lowest, and those that remain are fitted again
to make up for it.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import mpmath as mp

mp.mp.dps = 80
GRID, FIRST_ROUNDS, LATER_ROUNDS = 300, 20, 2
#: Argument reduction rounds, so it can leave an interval by a little.
MARGIN = 1.0001


class Fit(NamedTuple):
    """`P(v) = (function(v) - base(v)) / factor(v)` on an interval of v."""

    meaning: str
    interval: tuple[float, float]
    terms: int
    function: Callable[[mp.mpf], mp.mpf]
    base: Callable[[mp.mpf], mp.mpf]
    factor: Callable[[mp.mpf], mp.mpf]
    bits: int = 53


def odd(name: str, function: Callable[[mp.mpf], mp.mpf], end: float, terms: int) -> Fit:
    """An odd function with slope 1 at 0, in the square of an argument up to `end`."""
    meaning, interval = f"{name} = x + x^3 P(x^2)", (0, (end * MARGIN) ** 2)
    return Fit(meaning, interval, terms, lambda z: function(mp.sqrt(z)), mp.sqrt, lambda z: z**1.5)


def scaled_erfc(t: mp.mpf) -> mp.mpf:
    x = 3 * (1 + t) / (1 - t)
    return (1 + 2 * x) * mp.exp(x * x) * mp.erfc(x)


R, S, ANGLE = MARGIN * mp.ln2 / 2, 3 - mp.sqrt(8), MARGIN * mp.pi / 4
EXP = Fit("exp(r) = 1 + r + r^2 P(r)", (-R, R), 10, mp.exp, lambda r: 1 + r, lambda r: r * r)
LOG = Fit(
    "2 atanh(s) = 2 s + s^3 P(s^2)",
    (0, (S * MARGIN) ** 2),
    7,
    lambda z: 2 * mp.atanh(mp.sqrt(z)),
    lambda z: 2 * mp.sqrt(z),
    lambda z: z**1.5,
)
FITS = {
    "EXP": EXP,
    "EXP_FLOAT32": EXP._replace(terms=5, bits=24),
    "LOG": LOG,
    "LOG_FLOAT32": LOG._replace(terms=3, bits=24),
    "LOG_EXTENDED": Fit(
        "2 atanh(s / 2) = s + s^3 / 12 + s^5 P(s^2)",
        (0, (2 * S * MARGIN) ** 2),
        7,
        lambda z: 2 * mp.atanh(mp.sqrt(z) / 2),
        lambda z: mp.sqrt(z) * (1 + z / 12),
        lambda z: z**2.5,
    ),
    "CBRT": Fit(
        "cbrt(1 + f) = P(f)", (-0.293, 0.415), 7, lambda f: mp.cbrt(1 + f), lambda _: 0, lambda _: 1
    ),
    "SIN": odd("sin(x)", mp.sin, ANGLE, 6),
    "COS": Fit(
        "cos(x) = 1 - x^2 / 2 + x^4 P(x^2)",
        (0, ANGLE**2),
        6,
        lambda z: mp.cos(mp.sqrt(z)),
        lambda z: 1 - z / 2,
        lambda z: z * z,
    ),
    "ASIN": odd("asin(x)", mp.asin, 0.5, 12),
    "ATAN": odd("atan(x)", mp.atan, 0.5, 12),
    "ERF": odd("erf(x)", mp.erf, 1, 12)._replace(meaning="erf(x) = x + x P(x^2)", factor=mp.sqrt),
    "ERFC": Fit(
        "(1 + 2 x) exp(x^2) erfc(x) = 5/4 + P((x - 3) / (x + 3))",
        (-2.5 / 3.5, 25 / 31),
        22,
        scaled_erfc,
        lambda _: 1.25,
        lambda _: 1,
    ),
}


def least_squares(grid: list, targets: list, weights: list, terms: int) -> list:
    """The coefficients with the least weighted sum of squared errors."""
    moments, right, column = [], [], weights
    for _ in range(2 * terms - 1):
        moments.append(mp.fsum(column))
        right.append(mp.fdot(column, targets))
        column = [each * v for each, v in zip(column, grid, strict=True)]
    return list(mp.lu_solve([moments[i : i + terms] for i in range(terms)], right[:terms]))


def coefficients(fit: Fit) -> tuple[list[float], mp.mpf]:
    """The rounded coefficients, lowest first, and the largest relative error that they leave."""
    low, high = map(mp.mpf, fit.interval)
    grid = [low + (high - low) * mp.sin(mp.pi * (i + 0.5) / (2 * GRID)) ** 2 for i in range(GRID)]
    targets = [(fit.function(v) - fit.base(v)) / fit.factor(v) for v in grid]
    weights = [abs(fit.factor(v) / fit.function(v)) for v in grid]
    rounded: list[float] = []
    emphasis = [1] * GRID
    for terms in range(fit.terms, 0, -1):
        for _ in range(LATER_ROUNDS if rounded else FIRST_ROUNDS):
            total = mp.fdot(emphasis, [w * w for w in weights])
            squares = [e * w * w / total for e, w in zip(emphasis, weights, strict=True)]
            found = least_squares(grid, targets, squares, terms)
            emphasis = [
                e * w * abs(mp.polyval(found[::-1], v) - target)
                for e, w, v, target in zip(emphasis, weights, grid, targets, strict=True)
            ]
        with mp.workprec(fit.bits):
            rounded.append(float(+found[0]))
        targets = [(target - rounded[-1]) / v for v, target in zip(grid, targets, strict=True)]
        weights = [weight * abs(v) for v, weight in zip(grid, weights, strict=True)]
    return rounded, max(abs(t * w) for t, w in zip(targets, weights, strict=True))


def main() -> None:
    print('"""Near-minimax polynomials P, lowest coefficient first, with their relative errors.')
    print('\nThis file is the output of scripts/fit_polynomials.py, which gives the method.\n"""\n')
    for name, fit in FITS.items():
        rounded, error = coefficients(fit)
        print(f"#: {fit.meaning}, to 2^{float(mp.log(error, 2)):.1f}.")
        print(f"{name} = (", *(f"    {each!r}," for each in rounded), ")", sep="\n")


if __name__ == "__main__":
    main()
