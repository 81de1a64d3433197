import pytest

from ndnapp.testbed.simulation.hunt import simulator


@pytest.fixture(scope="package")
def simulating():
    with simulator(workers=1) as running:
        yield running
