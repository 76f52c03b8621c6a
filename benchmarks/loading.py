"""CPU time to load 200-line models, and to answer files that are built to hang a reader."""

from __future__ import annotations

import argparse
import tempfile
import time
from pathlib import Path

import jaxsweep as js

#: For a model of 200 lines.
TARGET_SECONDS = 2.0
PATCHES = 40


def lines(form: str, count: int) -> str:
    """`form` for each `n` from 1, with the numbers `before` it and `after` it on a ring."""
    numbers = range(1, count + 1)
    return "".join(form.format(n=n, before=n - 1, after=n % count + 1) + "\n" for n in numbers)


def files() -> dict[str, str]:
    """Hosts and parasitoids on a ring of patches, and then the awkward files."""
    grown = lines('F{n} = "r{n}*P{n}/(1 + P{n})"\nE{n} = "exp(-a*H{n}^b)"', PATCHES)
    steps = lines(
        'P{n} = "(1 - m)*F{n}*E{n} + m*F{after}*E{after}"\n'
        'H{n} = "(1 - m)*(F{n} - F{n}*E{n}) + m*F{after}*(1 - E{after})"',
        PATCHES,
    )
    params = "a = 2\nb = 0.9\nm = 0.1\n"
    rates = lines("r{n} = 3", PATCHES)
    head = 'kind = "map"\n[equations]\n'
    return {
        "ring.toml": f"{head}{steps}[let]\n{grown}[params]\n{params}{rates}",
        "ring.ode": (grown + steps.replace(" =", "(t+1) =")).replace('"', "")
        + "".join(f"par {line}\n" for line in (params + rates).splitlines()),
        "chain.toml": f'{head}x = "u200"\n[let]\nu0 = "x"\n'
        + lines('u{n} = "u{before} - u{before}*exp(-u{before}) + x"', 200),
        "doubling.toml": f'{head}x = "u200"\n[let]\nu0 = "x"\n'
        + lines('u{n} = "u{before} + u{before}"', 200),
        "tower.toml": f'{head}x = "9^9^9^9"',
        "brackets.toml": f'{head}x = "{"(" * 10_000}x{")" * 10_000}"',
        "array.ode": "x[1..1000000000]'=1",
        "functions.ode": "f0(u)=u*u\n" + lines("f{n}(u)=f{before}(f{before}(u))", 40) + "x'=f40(x)",
    }


def load(path: Path) -> str:
    """Read the file and rewrite its equations, with every state as a population."""
    try:
        model = js.load_model(path)
        return f"states: {len(model.replace(populations=model.states).expressions or ())}"
    except js.InputError:
        return "refused"


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only the first two files")
    chosen = list(files().items())[: 2 if parser.parse_args().quick else None]
    js.load_model("logistic")
    print(f"{'file':16}{'lines':>6}  {'answer':12}{'seconds':>8}{'of target':>11}")
    with tempfile.TemporaryDirectory() as folder:
        for name, text in chosen:
            path = Path(folder, name)
            path.write_text(text)
            began = time.process_time()
            answer = load(path)
            seconds = time.process_time() - began
            count = len(text.splitlines())
            print(f"{name:16}{count:6}  {answer:12}{seconds:8.2f}{seconds / TARGET_SECONDS:11.2f}")


if __name__ == "__main__":
    main()
