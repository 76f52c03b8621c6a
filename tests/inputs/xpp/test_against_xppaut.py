"""Files of our own, run here and by XPPAUT itself. They are skipped where it is not installed."""

import shutil
import subprocess
import warnings

import numpy as np
import pytest

import jaxsweep as js

needs_xppaut = pytest.mark.skipif(not shutil.which("xppaut"), reason="XPPAUT is not installed")
RING = "u[0..3]'=-u[j]+tanh(k([j]))\ninit u0=1, u1=-0.5, u2=0.2\n"
FILES = {
    "delay from 0": "par tau=1.5\nx'=1-delay(x,tau)\ninit x=2\n@ delay=2",
    "delay with a history": "x'=-delay(x,1)*y\ny'=delay(x,0.5)-y\nx(0)=1+t/2\ny(0)=1\n@ delay=2",
    "history and then init": "x'=-delay(x,1)\nx(0)=cos(t)\ninit x=3\n@ delay=2",
    "init and then history": "x'=-delay(x,1)\ninit x=3\nx(0)=cos(t)\n@ delay=2",
    "shifted delay": "u[0..1]'=[j]-del_shft(u0,1-[j],1)\nu[0..1](0)=0.5\n@ delay=1",
    "delay in a map": "x(t+1)=delay(x,2)/2+t\nx(0)=5\n@ delay=4, dt=1",
    "table in time": "table f rain.tab\nx'=f(t)-x",
    "table of a state": "table f rain.tab\nx'=3-f(3*x-2)/9\naux g=f(x)",
    "stepped table": "table f steps.tab\nx'=f(t)-x\ny'=f(2*x-1)",
    "table of a formula": "table f % 9 0 4 sin(t)^2\nx'=f(t)-x",
    "table with a parameter": "par a=2\ng(u)=exp(-a*u)\ntable f % 5 0 1 g(t)\nx'=f(x)+1",
    "erf": "x'=erf(t-x)+erfc(x)",
    **{
        f"conv {ends}": f"table w % 5 -2 2 t/2+0.3\nspecial k=conv({ends},4,2,w,u0)\n{RING}"
        for ends in ("even", "0", "periodic")
    },
    "mmult": f"table w % 12 0 11 sin(t)\nspecial k=mmult(3,4,w,u1)\n{RING}",
    "sparse": f"table w % 8 0 7 cos(t)\ntable l % 8 0 7 mod(3*t,4)\n"
    f"special k=sparse(4,2,w,l,u0)\n{RING}",
    "slips": "This is my model\nx[1..3]'=-[j]*x[j]\ninit x[1...3]=2\nboundry x1-1\n"
    "The rate is k = 3",
    "old format": "3\nvariables x=1, y=2\nfixed q\naux z\nparams a=3\nuser f 2 arg1*arg2\n"
    "o y\no -q\no f(a,x)\no x+y",
}


@needs_xppaut
@pytest.mark.slow
@pytest.mark.parametrize("name", FILES)
def test_the_orbit_is_xppauts(write, name):
    write("rain.tab", "5\n0\n4\n1\n4\n9\n2\n3\n")
    write("steps.tab", "i5\n0\n4\n1\n4\n2\n2\n3\n")
    steps = "" if "map" in name else ", dt=0.00025, nout=4000"
    path = write("model.ode", f"{FILES[name]}\n@ total=4{steps}\ndone\n")
    subprocess.run(
        ["xppaut", path.name, "-silent"], cwd=path.parent, capture_output=True, timeout=20
    )
    _, *expected = np.loadtxt(path.parent / "output.dat").T
    with warnings.catch_warnings(action="ignore"):
        model = js.load_model(path)
    orbit = js.simulate(model, samples=None if model.kind == "map" else 5)
    found = [orbit[each] for each in (*model.states, *model.labels)]
    np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-3)


def test_a_network_with_a_function_is_the_sum_in_the_manual(write):
    text = "table w % 3 -1 1 t+2\nf(a,b)=a-b^2\nspecial k=fconv(0,3,1,w,u0,u0,f)\nu[0..2]'=k([j])"
    rates = js.load_model(write("a.ode", text)).rhs([1.0, 2.0, 3.0], {})
    np.testing.assert_allclose(rates, [2 * 0 + 3 * 1, -3 + 2 * -2 + 3 * -1, -7 + 2 * -6])


def test_a_table_is_not_made_up_beyond_its_last_time(write):
    with pytest.raises(js.InputError, match="series f from 0 to 5, but its times go from 0 to 4"):
        js.simulate(write("a.ode", "table f % 5 0 4 t\nx'=f(t)\n@ total=5"))


def test_wiener_keeps_the_files_step_and_a_store_keeps_its_own(write, tmp_path):
    model = js.load_model(write("a.ode", "wiener w\nx'=-x+w\n@ dt=0.05, total=2"))
    arguments = {"over": {"x": [0, 1]}, "measure": "summary", "seed": 1}
    assert '"dt": 0.05' in js.sweep(model, **arguments).attrs["settings"]
    earlier = js.sweep(model.replace(dt=None), **arguments, out=tmp_path / "a.zarr").load()
    assert js.sweep(model, **arguments, out=tmp_path / "a.zarr").equals(earlier)
