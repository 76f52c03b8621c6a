"""The functions on which a GPU's kernel is compared with the CPU's, with their arguments."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

import jaxsweep as js
from jaxsweep.compiler import cuda, elementary, ptx
from jaxsweep.compiler.assembly import Assembly
from jaxsweep.compiler.cpu import CpuKernel
from jaxsweep.compiler.lowering import lower
from jaxsweep.job.checks import make_job
from jaxsweep.kernel.cell import cell_program
from jaxsweep.kernel.kernel import as_arguments

EDGES = [0.0, -0.0, 0.5, -1.5, 2.5, 1e-310, 1e-40, 300.7, -3e9, 1e300, np.inf, -np.inf, np.nan]
CELLS = len(EDGES) ** 2
INTEGER_TYPES = ("i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8")


def arithmetic(_, cell):
    """Every instruction that the compiler writes, in every type."""
    found = []
    for dtype in ("f4", "f8"):
        x, y = (each.astype(dtype) for each in cell)
        found += [x * y + x, x * y - y, x / y, 1 / x, lax.rsqrt(x), jnp.sqrt(x), -x, abs(x)]
        found += [lax.max(x, y), lax.min(x, y), jnp.floor(x), jnp.ceil(x), jnp.rint(x)]
        found += [lax.round(x), x < y, x <= y, x == y, x != y, x.astype("f8"), x.astype(bool)]
        found += [x.astype(each) for each in INTEGER_TYPES]
    for dtype in INTEGER_TYPES:
        i, j = (each.astype(dtype) for each in cell)
        found += [i * j + i - j, lax.div(i, j), lax.rem(i, j), lax.max(i, j), lax.min(i, j)]
        found += [i & j | ~i ^ j, i << j, lax.shift_right_logical(i, j), i < j, i <= j]
        found += [lax.shift_right_arithmetic(i, j), *map(i.astype, ("f4", "f8", "i1", "u8"))]
    p, q = cell[0] > 0, cell[1] > 1
    return [*found, p & q, p ^ q, p == q, p < q, jnp.where(p, q, ~q), *map(p.astype, ("f4", "i1"))]


def functions(_, cell):
    """Routines, which return structs."""
    x, y = cell
    names = sorted(elementary.FUNCTIONS.keys() & set(dir(lax)) - {"atan2"})
    return [getattr(lax, name)(x) for name in names], x**y, x % y, jnp.exp(x.astype("f4"))


def memory(shared, cell):
    """Tables, long arrays and indices out of range, in entries of every size."""
    at = cell[0].astype("i4")
    found = [shared[at]]
    for dtype in ("?", "i1", "u2", "f4", "f8"):
        table = jnp.asarray((np.arange(99) % 7).astype(dtype))
        found += [table[at], table.at[at].set(cell[1].astype(dtype))]
    return found


def orbit(shared, cell):
    """Long loops, one within another, whose lengths differ between cells."""
    rate, steps = cell

    def window(x, _):
        last = lax.fori_loop(0, steps, lambda _, x: x * jnp.exp(rate * (1 - x)), x)
        return last, last

    return lax.scan(window, shared, length=40)[1]


class Case:
    """A function of one cell with its arguments, and the CPU kernel's answer."""

    def __init__(self, function, shared, cells):
        self.arguments = function, shared, cells
        with jax.enable_x64(True):
            self._traced = jax.make_jaxpr(function)(shared, jax.tree.map(lambda x: x[0], cells))
        self.shared, self.inputs = jax.tree.leaves(shared), jax.tree.leaves(cells)
        self.count, self.program = len(self.inputs[0]), self.lowered()
        self.assembly = Assembly(self.program, ptx.LANES)
        self.text = ptx.module_text(self.program, self.assembly)
        self.ptx = ptx.compile_to_ptx(self.text)
        self._expected = CpuKernel(self.lowered())(self.shared, self.inputs, self.count)

    def lowered(self):
        return lower(self._traced, len(self.shared))

    def kernel_on(self, device):
        return cuda.CudaKernel(self.lowered(), device)

    def check(self, found, count=None):
        for number, (ours, theirs) in enumerate(zip(found, self._expected, strict=True)):
            assert ours.tobytes() == theirs[:count].tobytes(), f"output {number}"

    def run(self, kernel, count=CELLS):
        count = min(count, self.count)
        self.check(kernel(self.shared, [each[:count] for each in self.inputs], count), count)


def sweep_case(model, measure, over):
    job = make_job(model, over=over, measure=measure, transient=20, duration=64, seed=1)
    function = cell_program(job.model, job.single_orbit_measures)
    return Case(function, as_arguments(job.options), job.cells((slice(0, len(*over.values())),)))


def make_case(name):
    pairs = tuple(np.array(list(itertools.product(EDGES, EDGES))).T)
    if name == "orbit":
        cells = np.linspace(1.5, 3.5, CELLS), 20 + np.arange(CELLS) % 23
        return Case(orbit, np.float64(0.3), cells)
    if name == "map":
        over = {"r": np.linspace(1.1, 6, 70)}
        return sweep_case("beverton-holt-herbivore", "regime,lyapunov,persistence", over)
    if name == "flow":
        return sweep_case("budworm-birds-scaled", "summary", {"K": np.linspace(2, 30, 35)})
    if name == "delay":
        return sweep_case("mackey-glass", "summary", {"tau": np.linspace(2, 20, 35)})
    if name == "counts":
        model = js.Map(
            {"N": "poisson(binomial(N, T(t))*exp(1 - N(t - 1)/K))"},
            params={"K": 20},
            init={"N": "round(K)"},
            series={"T": js.Series([0, 3], [0.5, 0.9], repeat=7)},
        )
        return sweep_case(model, "summary", {"K": np.geomspace(3, 1e6, 35)})
    function = {"arithmetic": arithmetic, "functions": functions, "memory": memory}[name]
    return Case(function, np.arange(50.0), pairs)
