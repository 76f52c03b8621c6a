import matplotlib
import pytest

from jaxsweep.cli import main

matplotlib.use("Agg")


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command line in an empty folder, and gives (exit code, stdout, stderr)."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return (stop.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def spelled():
    """A categorical variable as its names: a string, or nested lists of them."""
    import numpy as np

    return lambda values: np.array(values.attrs["flag_meanings"].split())[values.values].tolist()
