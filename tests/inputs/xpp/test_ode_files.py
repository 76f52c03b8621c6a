import math
import pickle

import numpy as np
import pytest
import xarray as xr

import jaxsweep as js
from jaxsweep.models.symbolic.expression import evaluate

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

PREDATORS = """\
# Prey and a predator, café
" {r=2} A note that can be clicked
% Another remark
PARAM r=1.5, K = 10  a=.25
p m=1e-1;
number e=0.5
!h=1/E
Holling(u, a)=a*u/(1 + h*u)   # a is the argument here
eaten = holling(X, 2*a)*y
X' = r*x*(1 - x/k) \\
     - Eaten
dy/dT = e*eaten - m*y^2
i x=2
Y(0) = 3
aux total = x + y
aux eaten=eaten
aux P.E=x^2
aux r=2*r
set fast {r=9, total=1}
bdry x - x'
only x, y
@ xp=t, yp=x, xlo=0, BUT=Quit:fq, meth=cvode, dt=0.01, dtmax=-1 bound=10
@ TOTAL=100, transient=20
done
anything at all (
"""


@pytest.fixture
def ode(write):
    return lambda text, **more: js.load_model(write("model.ode", text), **more)


def rates(model, t=0.0, **values):
    values = {**model.constants, **model.init, "t": t, **values}
    return [float(x) for x in evaluate(model.expressions, values, np)]


def test_a_whole_file(ode):
    model = ode(PREDATORS)
    assert type(model) is js.Flow
    assert model.params == {"r": 1.5, "K": 10, "a": 0.25, "m": 0.1}
    assert model.init == {"X": 2, "y": 3}
    assert (model.transient, model.duration) == (20, 80)
    eaten = 0.5 * 2 / (1 + 2 * 2) * 3
    assert rates(model) == pytest.approx([1.5 * 2 * 0.8 - eaten, 0.5 * eaten - 0.9])
    assert model.labels == {"total": "total", "eaten": "eaten", "P_E": "P.E", "r_aux": "r"}
    assert (model.let["total"], model.let["P_E"], model.let["r_aux"]) == ("X + y", "X^2", "2*r")
    assert pickle.loads(pickle.dumps(model)).structure == model.structure


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_encodings_and_line_ends_change_nothing(ode, encoding, end):
    assert ode(PREDATORS.replace("\n", end).encode(encoding)).to_dict() == ode(PREDATORS).to_dict()


def test_greek_names_and_typeset_signs(ode):
    model = ode("par Ω=−2, ω=3×10⁻¹\nx′=Ω·x² − ω\nx(0)=−2")
    assert rates(model) == [-8.3]


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("2^3^2", 64),
        ("2**3**2", 64),
        ("-2^2", -4),
        ("2*3>4", 0),
        ("1+2>2", 1),
        ("3>1+5", 6),
        ("-1<0", 0),
        ("2^2>3", 1),
        ("3>2^0", 1),
        ("1+1|0", 1),
        ("1|1+1", 2),
        ("1|0&0", 1),
        ("2*3&4", 1),
        ("(x>1)&(x!=2)", 1),
        ("not(0)*3", 3),
        ("not(2)^0", 0),
        ("log(x)+LN(x)+log10(100)", 2 * math.log(3) + 2),
        ("heav(0)+2*heav(-1e-300)+4*heav(x)", 5),
        ("sign(0)+flr(-0.5)+mod(-1,x)", 1),
        ("max(1,x)-min(1,x)+atan2(0,-1)-PI", 2),
        ("if(x>1)then(2)else(3)^2", 4),
        ("2*IF (x==1) THEN (2) ELSE (if(x)then(3)else(9))+1", 7),
        ("sum(1,3)of(i'^2)*2+sum(1,0)of(7)", 28),
        ("x*-2+2^-1", -5.5),
    ],
)
def test_formulas_follow_xppauts_rules(ode, formula, expected):
    assert rates(ode(f"x'={formula}\ninit x=3")) == [pytest.approx(expected)]


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("x'=1", "flow"),
        ("x'=1\n@ meth=discrete", "map"),
        ("x'=1\n@ xp=t METHOD=Disc", "map"),
        ("x'=1\n@ meth=d\n@ meth=euler", "flow"),
        ("x'=1\n@ meth=5dp", "flow"),
        ("x'=1\n# @ meth=discrete", "flow"),
        ("x'=1\ndone\n@ meth=discrete", "flow"),
        ("x( T + 1 )=1\n@ meth=euler", "map"),
    ],
)
def test_the_kind_of_model(ode, text, kind):
    model = ode(text)
    assert (model.kind, model.init) == (kind, {"x": 0})


@pytest.mark.parametrize(
    ("options", "lengths"),
    [
        ("dt=0.1", (None, None)),
        ("total=50", (0, 50)),
        ("trans=5", (5, None)),
        ("total=5, trans=2, t0=1", (1, 4)),
        ("total=5, trans=9", (9, 5)),
        ("meth=discrete, dt=0.5, total=5.7, trans=1.5", (2, 3)),
    ],
)
def test_run_lengths(ode, options, lengths):
    model = ode(f"x'=1\n@ {options}")
    assert (model.transient, model.duration) == lengths


def test_time_starts_at_t0_and_may_name_an_argument(ode):
    assert rates(ode("f(t)=2*t\ng(u)=u*t\nx'=f(5)+g(100)\n@ t0=3"), t=1.0) == [410]


def test_commands_are_names_too(ode):
    model = ode("p=2\ni = 3\nb=p*i\nd'=b\nn '=d\ndv/dt=1\ndone=4\nw(t+1)=done\nd\njunk")
    assert dict(zip(model.states, rates(model), strict=True)) == {"d": 6, "n": 0, "v": 1, "w": 4}


def test_arrays(ode):
    model = ode(
        "number n=3\npar a[1..3]=2\nu0=u[3]\n"
        "u[1..3]'=a[j]*u[j-1]+[j]+[j*2]\nu[1..3](0)=10*[j]\n"
        "%[2..1]\nv[j]'=w[j]\n# inside\nw[j]=u[j+1]\n%\ninit v[1..2]=7\n"
        "s'=sum(0,n-1)of(shift(u1,i')*shift(a1,i'))"
    )
    assert model.init == {"u1": 10, "u2": 20, "u3": 30, "v2": 7, "v1": 7, "s": 0}
    assert rates(model) == [63, 26, 49, 30, 20, 120]


def test_noise(ode):
    assert ode("wiener w, spare\nx'=-x+W").noise == {"w": "white"}
    assert not ode("w w\nx'=-x").noise
    model = ode("wiener w\nf(s)=normal(1,s)\nx(t+1)=w+f(2)+f(2)+ran(10)")
    assert list(model.noise.values()) == ["normal", "normal", "normal", "uniform"]
    assert rates(model, **dict(zip(model.noise, [1, 10, 100, 0.5], strict=True))) == [228]


def test_fold_wraps_a_map(ode):
    assert rates(ode("x(t+1)=x+4\ninit x=3\n@ fold=X, tor_per=5")) == [2]


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("y'=-delay(y, x)", "delay whose lag"),
        ("y'=delay(2*y, 2)", "delay of anything but a state"),
        ("global 1 x-1 {arret=1}", "arret"),
        ("global 0 x-1 {x=x/2}", "global 0 that moves"),
        ("global 0 x<1 {x=2}", "global 0 with a condition that jumps"),
        ("global 1 x-1 {x=0}\n@ meth=discrete", "global in a map"),
        ("@ fold=x\nglobal 1 x-2*pi {x=0}", "fold of x where a global fires"),
        ("group g", "group"),
        ("table f % 11 0 1 x*t\ny'=f(y)", "table of states"),
        ("markov z 2\n{0} {1}\n{1} {0}", "markov"),
        ("y(t)=1+int{exp(-t)#y}", "integral"),
        ("y'=int[.5]{y}", "integral"),
        ("volt y=x", "integral"),
        ("0 = x + y", "algebraic"),
        ("solv y=1", "algebraic"),
        ("special k=gill(0,x)\ny'=k(0)", "special gill"),
        ("export {x} {y}", "export"),
        ("#include more.ode", "#include"),
        ("options run.opt", "options"),
        ("y'=lgamma(x)", "lgamma"),
        ("y'=ran(1)", "ran"),
        ("y'=sum(1,x)of(i')", "sum"),
        ("@ dt=-0.1", "negative dt"),
    ],
)
def test_what_would_change_the_dynamics_is_refused_by_name_and_line(ode, line, name):
    with pytest.raises(js.InputError, match=f"model.ode: line 4: .*{name}.* is not supported"):
        ode(f"# first\nx'=1-\\\nx\n{line}\ndone")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("y'=2x", "missing before 'x' in line 2.*2>>>x"),
        ("y'=(x", "never closed in line 2"),
        ("y'=x%2", "unexpected '%' in line 2"),
        ("y'=rat*x", "'rat' in line 2; did you mean 'rate'"),
        ("y'=if(x)then(1)", r"else\(...\) is missing"),
        ("y'=max(x)", "takes 2, not 1"),
        ("y'=f(x)\nf(u)=g(u)\ng(u)=f(u)", "f calls itself in line 4"),
        ("u=v\nv=u", "cycle"),
        ("par a=1/3", "line 2: a needs a plain number.*!a="),
        ("par a=0,5", "line 2: '5' is not a name"),
        ("par X=1", "line 2: X is already declared in line 1 as x"),
        ("T'=1", "line 2: T is time"),
        ("init y=1", "unknown state 'y' in line 2"),
        ("!a=2*x", "line 2: !a .* cannot use x"),
        ("y[1..n]'=1", "line 2: an array runs between whole numbers"),
        ("y[0..2]'=y[j-1]", "line 2: .* cannot be negative"),
        ("y'=x[j]", "line 2: .* outside an array"),
        ("%[1..2]\ny[j]'=1", "line 2: this block is never closed"),
        ("y'=shift(x,5)", "goes beyond"),
        ("y' -x", "line 2: cannot read"),
        ("global 2 x-1 {x=0}", "line 2: cannot read.*a sign of 1, -1 or 0"),
        ("global 1 x-1 x=0", "line 2: cannot read"),
        ("global 1 x-1 {x}", "line 2: 'x' is not an assignment"),
        ("global 1 x-1 {rat=0}", "'rat' in line 2; did you mean 'rate'"),
        ("global 1 x-1 {x=2x}", "missing before 'x' in line 2"),
        ("global 1 x-1 {q=0}\nq=x", "line 2: .* q is neither"),
        ("@ total=long", "line 2: the option total"),
    ],
)
def test_a_slip_names_its_line(ode, line, message):
    with pytest.raises(js.InputError, match=message):
        ode(f"x'=rate*x\n{line}\npar rate=1")


@pytest.mark.parametrize(
    ("text", "message", "rate"),
    [
        ("u=v+1\nv=2\nx'=u", "v in line 1", 3),
        ("par a=2\nx(0)=a/4\nx'=x", "starts at 0.5", 0.5),
        ("x'=1\naux late=delay(x,1)", "aux late is left out", 1),
        ("x'=x\n#old=1+\\\ninit x=5", "line 3 is a comment", 0),
        ("x'=1\nglobal 0 x-1 {x=0}", "only where a step happens to end", 1),
        ("x'=1\nwe assume this", "line 2 is passed over", 1),
        ("x'=1\nboundry x-x'", "line 2 is passed over", 1),
        ("Main equations, very good\nx'=1", "line 1 is passed over", 1),
        ("x'=1\nold=delay(x,1)", "takes every lag as 0", 1),
        ("x'=x\nold=delay(x,1)\nx(0)=exp(t)\n@ delay=1", "x starts at 0", 0),
        ("x'=1\n@ meth=euler, dt=1", "Euler", 1),
    ],
)
def test_a_difference_from_xppaut_is_never_silent(ode, text, message, rate):
    with pytest.warns(UserWarning, match=message):
        assert rates(ode(text)) == [rate]


def test_populations_keep_a_herbivore_that_rounding_loses(write, cli):
    text = "f(p)=r*p/(1+p)\nP'=f(p)*exp(-a*h)\nH'=f(p)*(1-exp(-a*h))\n"
    path = write("bh.ODE", text + "par r=3 a=2\ninit p=1 h=.5\n@ meth=discrete total=400\n")
    model = js.load_model(path, populations=["p", "H"])
    assert model.expressions == js.load_model("beverton-holt-herbivore").expressions
    common = ["--over", "r=4.55", "--set", "a=3.95", "--measure", "summary", "--quiet"]
    assert cli("run", path, *common, "--populations", "p,h", "--out", "kept.nc")[0] == 0
    with xr.open_dataset("kept.nc") as kept:
        assert 0 < kept.state_min.sel(state="H").item() < 1e-20
    assert js.simulate(path, params={"r": 4.55, "a": 3.95}).H[-1] == 0
