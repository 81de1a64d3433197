import pytest

from ndnapp.testbed.simulation.hunt import simulator


@pytest.fixture(scope="package")
def keys(tmp_path_factory):
    """A folder, so that they are issued once however many simulators run."""
    return tmp_path_factory.mktemp("keys")


@pytest.fixture(scope="package")
def simulating(keys):
    with simulator(workers=1, keys=keys) as running:
        yield running
