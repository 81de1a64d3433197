import asyncio
import gc
import inspect
import shutil
import subprocess
from unittest import mock

import pytest

from tests.known_keys import CentreOfBeds, remembering_points
from tests.virtual import virtually

NO_NFD = "NFD WAS NOT TESTED: nfd is not on PATH"


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    if not inspect.iscoroutinefunction(pyfuncitem.obj):
        return None
    arguments = {name: pyfuncitem.funcargs[name] for name in inspect.signature(pyfuncitem.obj).parameters}
    if arguments.get("forwarder") == "virtual":
        virtually(pyfuncitem.obj)(**arguments)
    elif hasattr(pyfuncitem.module, "browsing"):
        from tests.web.browsing import chromiums

        chromiums().run(pyfuncitem.obj(**arguments))
    else:
        asyncio.run(pyfuncitem.obj(**arguments))
    return True


def pytest_terminal_summary(terminalreporter):
    if shutil.which("nfd"):
        version = subprocess.run(["nfd", "--version"], capture_output=True, text=True).stdout.strip()
        terminalreporter.write_sep("=", f"the NFD tests use NFD {version}", green=True)
    else:
        terminalreporter.write_sep("!", NO_NFD, yellow=True, bold=True)


def pytest_collection_finish():
    gc.freeze()  # Every module and test is loaded by now, and each full collection would walk them all.
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True, scope="session")
def beds_share_keys():
    with mock.patch("ndnapp.testbed.bed.Centre", CentreOfBeds), remembering_points():
        yield


def pytest_generate_tests(metafunc):
    """A test that can run in virtual time does so in `make test`, and on a real forwarder in `make test-all`."""
    own = [each.args[0] for each in metafunc.definition.iter_markers("parametrize")]
    if "forwarder" in metafunc.fixturenames and not any("forwarder" in each for each in own):
        forwarders = ["embedded", "nfd"]
        if metafunc.definition.get_closest_marker("virtual"):
            forwarders = ["virtual", *(pytest.param(each, marks=pytest.mark.slow) for each in forwarders)]
        metafunc.parametrize("forwarder", forwarders, indirect=True)


@pytest.fixture
def forwarder(request):
    if request.param == "nfd" and not shutil.which("nfd"):
        pytest.skip(NO_NFD)
    return request.param


@pytest.fixture(autouse=True)
def no_swallowed_errors(caplog):
    """Services carry on after a bug, and only log it. In a test, that is a failure."""
    yield
    records = [record for record in caplog.get_records("call") if record.levelname == "ERROR"]
    assert not [r.getMessage() for r in records if r.name in ("ndnapp.base.tasks", "asyncio")]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Where there is NFD, only the forwarders' own suite runs on both by default. `-m long` runs the rest."""
    for item in items if shutil.which("nfd") else ():
        is_embedded = getattr(item, "callspec", None) and item.callspec.params.get("forwarder") == "embedded"
        if is_embedded and item.path.parent.name != "emulator":
            item.add_marker(pytest.mark.long)
