"""The models that were at hand while the verdicts were designed."""

import math

from yardstick.textbook import Answer, Textbook


def _three_competitors(a: float, b: float) -> Answer:
    """May and Leonard (1975), for a < 1 < b."""
    if a + b > 2:
        return Answer("heteroclinic", fates=dict.fromkeys("xyz", "not persistent"))
    return Answer("fixed_point", fates=dict.fromkeys("xyz", "persistent"))


def _tent(m: float) -> Answer:
    """Every slope is m."""
    return Answer("chaotic") if m > 1 else Answer("fixed_point", 1)


# fmt: off
MODELS = [
    Textbook("Maynard Smith and Slatkin", "map", {"N": "r*N/(1 + N^b)"}, {"N": 0.5},
             {"r": (0.5, 20), "b": (1, 8)}, ("N",)),
    Textbook("Beddington, Free and Lawton", "map",
             {"N": "N*exp(r*(1 - N) - a*P)", "P": "N*(1 - exp(-a*P))"}, {"N": 0.5, "P": 0.1},
             {"r": (0.3, 3), "a": (0.5, 5)}, ("N", "P")),
    Textbook("Ricker competitors", "map",
             {"x": "x*exp(r*(1 - x - a*y))", "y": "y*exp(s*(1 - y - b*x))"}, {"x": 0.4, "y": 0.7},
             {"r": (1, 3), "s": (1, 3), "a": (0.2, 1.4), "b": (0.2, 1.4)}, ("x", "y")),
    Textbook("flour beetles", "map",
             {"L": "b*A*exp(-0.01209*L - 0.01155*A)", "P": "0.7945*L", "A": "P*exp(-c*A) + 0.04*A"},
             {"L": 250, "P": 5, "A": 100}, {"b": (0.5, 8), "c": (0, 1)}, ("L", "P", "A")),
    Textbook("delayed logistic", "map", {"x": "r*x*(1 - y)", "y": "x"}, {"x": 0.3, "y": 0.2},
             {"r": (1.5, 2.27)}),
    Textbook("seasonal Ricker", "map", {"N": "N*exp(r*(1 + e*cos(2*pi*t/4)) - N)"}, {"N": 0.7},
             {"r": (0.5, 3), "e": (0, 0.6)}, ("N",), forcing="4"),
    Textbook("sine circle map", "map", {"x": "mod(x + w - k*sin(2*pi*x)/(2*pi), 1)"}, {"x": 0.1},
             {"w": (0, 1), "k": (0.1, 2)}, angles={"x": 1}),
    Textbook("Lozi", "map", {"x": "1 - a*abs(x) + y", "y": "b*x"}, {"x": 0.1, "y": 0.1},
             {"a": (0.3, 1.8), "b": (0.1, 0.5)}),
    Textbook("tent", "map", {"x": "m*min(x, 1 - x)"}, {"x": 0.3}, {"m": (0.5, 1.99)},
             theorem=_tent),
    Textbook("area-preserving Hénon", "map",
             {"x": "x*cos(a) - (y - x^2)*sin(a)", "y": "x*sin(a) + (y - x^2)*cos(a)"}, {"y": 0},
             {"a": (0.5, 1.5), "x": (0.05, 0.6)}),
    Textbook("Rosenzweig and MacArthur", "flow",
             {"N": "N*(1 - N/K) - N*P/(1 + N)", "P": "P*(N/(1 + N) - m)"}, {"N": 1, "P": 0.5},
             {"K": (0.3, 8), "m": (0.2, 0.7)}, ("N", "P")),
    Textbook("Hastings and Powell", "flow",
             {"x": "x*(1 - x) - 5*x*y/(1 + b*x)", "z": "z*(0.1*y/(1 + 2*y) - d)",
              "y": "y*(5*x/(1 + b*x) - 0.1*z/(1 + 2*y) - 0.4)"}, {"x": 0.8, "y": 0.2, "z": 8},
             {"b": (2, 4), "d": (0.008, 0.016)}, ("x", "y", "z")),
    Textbook("May and Leonard", "flow",
             {"x": "x*(1 - x - a*y - b*z)", "y": "y*(1 - b*x - y - a*z)",
              "z": "z*(1 - a*x - b*y - z)"}, {"x": 0.5, "y": 0.3, "z": 0.1},
             {"a": (0.3, 0.9), "b": (1.05, 1.8)}, ("x", "y", "z"), theorem=_three_competitors),
    Textbook("Lotka and Volterra", "flow", {"x": "x*(a - y)", "y": "y*(x - c)"}, {"y": 1},
             {"a": (0.3, 2), "c": (0.3, 2), "x": (0.2, 4)}, ("x", "y")),
    Textbook("SIR with births", "flow",
             {"I": "b*S*I/(S + I + R) - (g + 0.02)*I", "R": "g*I - 0.02*R",
              "S": "0.02*(I + R) - b*S*I/(S + I + R)"}, {"S": 0.9, "I": 0.01, "R": 0.09},
             {"b": (0.2, 6), "g": (0.3, 2)}, ("S", "I", "R")),
    Textbook("seasonal SEIR", "flow",
             {"S": "0.02*(1 - S) - b*(1 + e*cos(2*pi*t))*S*I", "I": "35.84*E - 100.02*I",
              "E": "b*(1 + e*cos(2*pi*t))*S*I - 35.86*E"}, {"S": 0.06, "E": 0.001, "I": 0.001},
             {"b": (1000, 1800), "e": (0, 0.25)}, ("S", "E", "I"), forcing="1"),
    Textbook("FitzHugh and Nagumo", "flow",
             {"v": "v - v^3/3 - w + i", "w": "e*(v + 0.7 - 0.8*w)"}, {"v": -1, "w": 1},
             {"i": (0, 1.8), "e": (0.02, 0.2)}),
    Textbook("Hindmarsh and Rose", "flow",
             {"x": "y + 3*x^2 - x^3 - z + i", "y": "1 - 5*x^2 - y", "z": "r*(4*(x + 1.6) - z)"},
             {"x": -1, "y": -5, "z": 2}, {"i": (1, 4), "r": (0.002, 0.02)}),
    Textbook("Izhikevich", "flow", {"v": "0.04*v^2 + 5*v + 140 - u - 99", "u": "a*(2*v - u)"},
             {"v": -60, "u": -110}, {"a": (0.19, 0.22), "d": (-17, -8)},
             reset=("v - 30", {"v": "-56", "u": "u + d"})),
    Textbook("forced Brusselator", "flow",
             {"x": "0.4 - 2.2*x + x^2*y + a*cos(w*t)", "y": "1.2*x - x^2*y"}, {"x": 0.5, "y": 2.5},
             {"a": (0.005, 0.12), "w": (0.4, 1.2)}, forcing="2*pi/w"),
    Textbook("Hénon and Heiles", "flow",
             {"x": "u", "y": "v", "u": "-x - 2*x*y", "v": "-y - x^2 + y^2"}, {"x": 0, "v": 0},
             {"y": (-0.2, 0.2), "u": (0.2, 0.53)}),
    Textbook("driven pendulum", "flow", {"x": "v", "v": "g*cos(2*t/3) - v/q - sin(x)"},
             {"x": 0.1, "v": 0}, {"g": (0.8, 1.6), "q": (1.8, 4)}, forcing="3*pi",
             angles={"x": 2 * math.pi}),
]
# fmt: on
