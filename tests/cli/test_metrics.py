import asyncio
import re
import socket
import urllib.request
from collections import Counter

from ndnapp.call.office.opener import Outcome
from ndnapp.call.office.ownership import Standing
from ndnapp.cli.events import EVENTS
from ndnapp.cli.metrics import serving_metrics
from tests.support import ROOT


def test_every_event_that_a_node_or_an_office_counts_is_declared():
    counted = {*Outcome, *(f"calls_{each}".replace(" ", "_") for each in Standing)}
    folders = ("call", "copss", "net", "warning", "web")
    for path in [
        ROOT / "ndnapp/base/tasks.py",
        *(p for each in folders for p in ROOT.glob(f"ndnapp/{each}/**/*.py")),
    ]:
        for index in re.findall(r"counters\[(.*?)\]", path.read_text()):
            counted.update(re.findall(r'(?<!f)"([a-z][a-z_]+)"', index))
    assert counted == {*EVENTS["node"], *EVENTS["office"]}


async def test_counters_exist_at_zero_before_their_first_event():
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    with serving_metrics(str(port), "office", Counter(opened=2), dict):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        text = await asyncio.to_thread(lambda: opener.open(f"http://127.0.0.1:{port}/").read().decode())
    for event, count in (("dropped_store_failed", 0), ("internal_errors", 0), ("opened", 2)):
        assert f'ndnapp_office_events_total{{event="{event}"}} {count}.0' in text
