"""The models that were written down only once the design of the verdicts was settled."""

import math

from yardstick.textbook import Answer, Textbook


def _two_competitors(a: float, b: float) -> Answer:
    """Leslie and Gower's map, with equal rates and starts, has the outcomes of Lotka-Volterra."""
    x_lasts, y_lasts = a < 1 or a < b, b < 1 or b < a
    fates = {"x": x_lasts, "y": y_lasts}
    return Answer("fixed_point", 1, {k: "persistent" if v else "extinct" for k, v in fates.items()})


def _chemostat(d: float, k: float) -> Answer:
    """The microbes are washed out unless they outgrow the dilution at the inflow's strength."""
    fate = "persistent" if 1 / (k + 1) > d else "extinct"
    return Answer("fixed_point", fates={"s": "persistent", "x": fate})


def _leaky_neuron(i: float, g: float) -> Answer:
    """It fires if it would rest above its threshold, and then at known intervals."""
    return Answer("periodic", math.log(i / (i - g)) / g) if i > g else Answer("fixed_point")


# fmt: off
MODELS = [
    Textbook("Leslie and Gower", "map", {"x": "2*x/(1 + x + a*y)", "y": "2*y/(1 + y + b*x)"},
             {"x": 0.5, "y": 0.5}, {"a": (0.3, 1.7), "b": (0.3, 1.7)}, ("x", "y"),
             theorem=_two_competitors),
    Textbook("Ricker with an Allee effect", "map", {"N": "N*exp(r*(1 - N))*s*N/(1 + s*N)"},
             {"N": 0.8}, {"r": (0.5, 3.6), "s": (2, 30)}, ("N",)),
    Textbook("Neubert and Kot", "map",
             {"N": "N*exp(r*(1 - N) - P)", "P": "c*N*P"}, {"N": 0.6, "P": 0.2},
             {"r": (0.5, 3), "c": (0.6, 2.8)}, ("N", "P")),
    Textbook("juveniles and adults", "map",
             {"J": "f*A*exp(-J - A) + 0.45*J", "A": "0.05*J + s*A"}, {"J": 1, "A": 0.3},
             {"f": (5, 3000), "s": (0.05, 0.6)}, ("J", "A")),
    Textbook("two unequal patches", "map",
             {"x": "(1 - d)*x*exp(r*(1 - x)) + d*y*exp(0.9*r*(1 - y))",
              "y": "d*x*exp(r*(1 - x)) + (1 - d)*y*exp(0.9*r*(1 - y))"}, {"x": 0.4, "y": 0.9},
             {"r": (1.8, 3.6), "d": (0.01, 0.4)}, ("x", "y")),
    Textbook("Ikeda", "map",
             {"x": "1 + u*(x*cos(c - 6/(1 + x^2 + y^2)) - y*sin(c - 6/(1 + x^2 + y^2)))",
              "y": "u*(x*sin(c - 6/(1 + x^2 + y^2)) + y*cos(c - 6/(1 + x^2 + y^2)))"},
             {"x": 0.1, "y": 0.1}, {"u": (0.3, 0.9), "c": (0.2, 0.6)}),
    Textbook("Gauss", "map", {"x": "exp(-a*x^2) + b"}, {"x": 0.1}, {"a": (4, 7), "b": (-1, 0.5)}),
    Textbook("Rulkov", "map", {"x": "a/(1 + x^2) + y", "y": "y - 0.001*(x - s)"},
             {"x": -1, "y": -2.9}, {"a": (1.5, 4.4), "s": (-1.8, -0.8)}),
    Textbook("threshold harvest", "map", {"N": "min(N*exp(r*(1 - N)), h)"}, {"N": 0.4},
             {"r": (2, 3.5), "h": (0.8, 3.5)}, ("N",)),
    Textbook("kicked rotor with friction", "map",
             {"x": "mod(x + b*p + k*sin(x), 2*pi)", "p": "b*p + k*sin(x)"}, {"x": 1, "p": 0.5},
             {"k": (1, 8), "b": (0.05, 0.6)}, angles={"x": 2 * math.pi}),
    Textbook("chemostat", "flow", {"s": "d*(1 - s) - s*x/(k + s)", "x": "x*(s/(k + s) - d)"},
             {"s": 0.5, "x": 0.1}, {"d": (0.1, 1), "k": (0.05, 1)}, ("s", "x"), theorem=_chemostat),
    Textbook("Holling and Tanner", "flow",
             {"N": "N*(1 - N) - N*P/(a + N)", "P": "s*P*(1 - b*P/N)"}, {"N": 0.5, "P": 0.2},
             {"a": (0.05, 0.4), "s": (0.05, 0.4), "b": (0.4, 1.5)}, ("N", "P")),
    Textbook("four competitors", "flow",
             {"w": "w*(1 - w - s*(1.09*x + 1.52*y))", "x": "0.72*x*(1 - x - s*(0.44*y + 1.36*z))",
              "y": "1.53*y*(1 - y - s*(2.33*w + 0.47*z))",
              "z": "1.27*z*(1 - z - s*(1.21*w + 0.51*x + 0.35*y))"},
             {"w": 0.3, "x": 0.45, "y": 0.13, "z": 0.36}, {"s": (0.8, 1.04)}, ("w", "x", "y", "z")),
    Textbook("seasonal predator and prey", "flow",
             {"N": "2*pi*N*(1 + e*sin(2*pi*t) - N - 2*P/(b + N))",
              "P": "2*pi*P*(2*N/(b + N) - 1)"}, {"N": 0.5, "P": 0.2},
             {"e": (0.05, 0.9), "b": (0.2, 0.6)}, ("N", "P"), forcing="1"),
    Textbook("school terms", "flow",
             {"S": "0.02*(1 - S) - b*(1 + e*sign(sin(2*pi*t)))*S*I",
              "I": "b*(1 + e*sign(sin(2*pi*t)))*S*I - 26*I"}, {"S": 0.07, "I": 0.0005},
             {"b": (250, 500), "e": (0.01, 0.2)}, ("S", "I"), forcing="1"),
    Textbook("Morris and Lecar", "flow",
             {"v": "(i - 2*(v + 60) - 8*n*(v + 84) - 2.2*(1 + tanh((v + 1.2)/18))*(v - 120))/20",
              "n": "p*cosh((v - 2)/60)*((1 + tanh((v - 2)/30))/2 - n)"}, {"v": -20, "n": 0.1},
             {"i": (60, 250), "p": (0.02, 0.08)}),
    Textbook("leaky integrate and fire", "flow", {"v": "i - g*v"}, {"v": 0},
             {"i": (0.1, 2), "g": (0.1, 1.5)}, reset=("v - 1", {"v": "0"}), theorem=_leaky_neuron),
    Textbook("Selkov", "flow", {"x": "a*y + x^2*y - x", "y": "b - a*y - x^2*y"}, {"x": 1, "y": 1},
             {"a": (0.02, 0.14), "b": (0.1, 1.1)}),
    Textbook("repressilator", "flow",
             {"x": "a/(1 + z^n) - x", "y": "a/(1 + x^n) - y", "z": "a/(1 + y^n) - z"},
             {"x": 1, "y": 2, "z": 3}, {"a": (1, 20), "n": (1.5, 4)}),
    Textbook("Chua", "flow",
             {"x": "a*(y - 2*x/7 + 3*(abs(x + 1) - abs(x - 1))/14)", "y": "x - y + z", "z": "-b*y"},
             {"x": 0.7, "y": 0, "z": 0}, {"a": (6, 9.5), "b": (14.3, 16)}),
    Textbook("forced van der Pol", "flow", {"x": "v", "v": "(1 - x^2)*v - x + a*cos(w*t)"},
             {"x": 1, "v": 0}, {"a": (0.1, 1.5), "w": (0.5, 1.6)}, forcing="2*pi/w"),
    Textbook("Euler's top", "flow", {"x": "a*y*z", "y": "-(a + b)*x*z", "z": "b*x*y"},
             {"y": 0.4, "z": 0.7}, {"a": (0.3, 1), "b": (0.3, 1), "x": (0.1, 1.5)}),
]
# fmt: on
