import pytest

import oidg


@pytest.fixture(scope="session")
def plan():
    """The best single unit on the paper's 33-bus feeder, which raises the losses."""
    return oidg.optimize("case33mg", 1, iterations=20, certify=True)


@pytest.fixture(scope="session")
def front():
    return oidg.pareto("case33mg", 1, points=3, iterations=20)
