"""What the board says, from the reports that a site has heard."""

import random

import networkx as nx
import pytest

from ndnapp.base import clock, sealing
from ndnapp.base.errors import DecodeError
from ndnapp.health.board import Viewpoint, board_of
from ndnapp.health.memory import DAY, Heard, Memory
from ndnapp.health.pacing import report_gap
from ndnapp.health.register import Listed, Register, node_id
from ndnapp.health.report import Fault, Practice, Report, Way, open_report, seal_report
from ndnapp.net.certificates import Identity
from ndnapp.net.names import name_of
from ndnapp.net.trust import Trust
from tests.support import mutations

NOW = 1_800_000_000
ANCHOR = Identity.create(name_of("ndnapp", "t"), None, 9)
NODES = {
    name: Identity.create(name_of("ndnapp", "t", "agency", "a", "node", name), ANCHOR, 9)
    for name in "ABCDEFG"
}
REGISTER = Register(
    sealing.new_secret(), [Listed(name, each.certificate.wire) for name, each in NODES.items()]
)


def report(neighbours="", way=Way.NETWORK, **changes):
    links = [(node_id(each), way) for each in neighbours]
    usual = {
        "run": b"1234",
        "number": 0,
        "sent_at": NOW,
        "gap_s": 45,
        "release": "0.3.0",
        "neighbours": links,
    }
    usual |= {"parcels": 0, "queued_bytes": 0, "disk_free_mb": 9000, "disk_mb": 30_000, "backed_up_at": NOW}
    usual |= {"keys_expire_at": NOW + 700 * DAY, "pages_expire_at": NOW + 700 * DAY, "faults": []}
    return Report(**{**usual, "practice": Practice(NOW, "Misaki", 90), **changes})


def seen_from_a(heard, now=NOW, **view):
    board = board_of(REGISTER, heard, Viewpoint(REGISTER.sites[0], now, **view))
    return {each["name"]: each for each in board["sites"]}


@pytest.mark.parametrize("seed", range(200))
def test_a_site_is_up_just_if_it_is_still_joined_to_us_though_its_last_report_is_fresh(seed):
    rng = random.Random(seed)
    before = nx.relabel_nodes(nx.connected_watts_strogatz_graph(7, 2, 0.5, seed=seed), dict(enumerate(NODES)))
    after = nx.restricted_view(before, [], rng.sample(list(before.edges), rng.randrange(4)))
    joined = nx.node_connected_component(after, "A")
    heard = {name: Heard(report((after if name in joined else before)[name]), NOW - 5) for name in NODES}
    assert {name for name, each in seen_from_a(heard).items() if each["up"]} == joined


def test_beyond_a_node_that_is_no_site_three_missed_reports_mean_down():
    heard = {"A": Heard(report(["relay"]), NOW), "B": Heard(report(["relay"]), NOW)}
    assert seen_from_a(heard, NOW + 100)["B"]["up"] and seen_from_a(heard, NOW + 170)["B"]["up"] is False


def test_a_site_behind_a_radio_does_not_say_that_the_far_side_is_down():
    heard = {"B": Heard(report("C", Way.RADIO), NOW)}
    for has_way, far in ((True, [True, None]), (False, [False, False])):
        sites = board_of(REGISTER, heard, Viewpoint(REGISTER.sites[1], NOW, True, False, has_way))["sites"]
        assert [sites[0]["up"], sites[3]["up"]] == far and sites[2]["up"]


@pytest.mark.parametrize(
    ("changes", "kinds"),
    [
        ({}, []),
        ({"keys_expire_at": NOW + 61 * DAY}, []),
        ({"keys_expire_at": NOW + 59 * DAY, "pages_expire_at": NOW - 1}, ["keys", "pages"]),
        ({"sent_at": NOW - 400, "practice": None}, ["clock"]),
        ({"practice": Practice(NOW, "")}, ["test_call"]),
        ({"practice": Practice(NOW - 3 * DAY, "Misaki")}, ["test_call"]),
        (
            {"faults": [Fault("full"), Fault("stopped", "East"), Fault("of a later release", "East")]},
            ["disk", "stopped", "other"],
        ),
    ],
)
def test_what_has_failed_or_will_within_sixty_days_is_a_problem(changes, kinds):
    sites = seen_from_a({"A": Heard(report("B"), NOW), "B": Heard(report("A", **changes), NOW)})
    assert [each["kind"] for each in sites["B"]["problems"]] == kinds


def test_a_report_is_short_and_cannot_be_forged_read_or_replayed():
    trust, memory = Trust(ANCHOR.certificate), Memory()
    sealed = seal_report(report("AC"), NODES["B"], REGISTER)
    assert len(sealed) < 200 and b"Misaki" not in sealed
    site, heard = open_report(sealed, REGISTER, trust)
    assert (site.name, heard) == ("B", report("AC"))
    impostor = Identity.create(NODES["B"].certificate.subject, ANCHOR, 9)
    for wrong in (seal_report(heard, impostor, REGISTER), *mutations(sealed, random.Random(1), 200)):
        with pytest.raises(DecodeError):
            open_report(wrong, REGISTER, trust)
    restarted = report(run=b"5678", sent_at=0)
    outcomes = [
        memory.hear("B", each) for each in (heard, heard, report(number=1), restarted, report(number=2))
    ]
    assert outcomes == [True, False, True, True, False]


def test_a_steady_loss_of_disk_is_a_trend_and_one_large_file_is_not(monkeypatch):
    for losses, days in (([100] * 5, 45), ([0, 0, 4000, 0, 0], None)):
        memory, free = Memory(), 5000
        for day, loss in enumerate([0, *losses]):
            monkeypatch.setattr(clock, "now", lambda day=day: NOW + day * (DAY + 1))
            found = memory.days_until_full(free := free - loss)
        assert (found and round(found)) == days


def test_reports_thin_out_on_a_slower_or_a_fuller_channel():
    def gap(bps, sites):
        links = (f"kiss:///dev/x?bps={bps}",)
        return report_gap(Register(b"", [Listed(str(n), b"", links=links) for n in range(sites)]), 1)

    assert report_gap(REGISTER, 0) < gap(5470, 2) < gap(5470, 4) < gap(1758, 4)
