import pytest

import jaxsweep as js


@pytest.fixture(scope="session")
def branches():
    return js.bifurcations("spruce-budworm", {"r": (0.05, 0.8)})


@pytest.fixture(scope="session")
def cusp():
    return js.bifurcations("spruce-budworm", {"k": (1, 30), "r": (0.05, 0.8)})
