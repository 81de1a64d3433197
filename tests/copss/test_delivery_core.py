"""The delivery core, with the time and the replies handed to it."""

import ast
import math
import random
from collections import Counter
from dataclasses import replace

import pytest

from ndnapp.base import sealing, timers
from ndnapp.base.errors import DecodeError
from ndnapp.copss.delivery.core import DeliveryCore, Hold, Publish, Save, Source
from ndnapp.copss.delivery.wait import Wait
from ndnapp.copss.order import Declaration, Order, Refusal, Report, Status, reply_id
from ndnapp.copss.publication import Publication, Reply
from ndnapp.net import tlv
from ndnapp.net.link import Face
from ndnapp.net.names import name_of
from tests.support import ROOT

BOOK, SEED = b"b" * 16, b"s" * 32
CALL, BACKUP, PART = (
    Publication(name_of("119"), each, sealing.verifying_key(SEED)) for each in (b"call", b"backup", b"part")
)
FIRST = Order.of(CALL, id=1, repeat=4, hold_after=1)
BEHIND = Order.of(BACKUP, id=2, repeat=4, hold_after=1, unless=1, not_before=5)


class Node:
    """A core and its surroundings. `done` has each action with its time."""

    def __init__(self):
        self.core, self.now, self.done, self.disk = DeliveryCore(self, Counter()), 0.0, [], {}
        self.source, self.due_at, self.incarnation = Source(Face(1), lambda each: each), 0, b""
        self.is_on_radio = self.other_way = False

    def recent(self, _):
        return None

    def has_other_way(self):
        return self.other_way

    def wait(self, _):
        return Wait(max(self.due_at - self.now, 0), self.is_on_radio and self.now < self.due_at)

    def held_replies(self, _):
        return []

    def new_incarnation(self):
        return random.randbytes(4)

    def _act(self):
        for action in self.core.take_actions():
            self.done.append((self.now, action))
            if isinstance(action, Save):
                self.disk[action.order] = action.declaration

    def declare(self, *orders, **more):
        contents = more.pop("publications", [each for order in orders for each in order.contents])
        declaration = Declaration(BOOK, self.incarnation, orders=orders, publications=contents, **more)
        self.core.on_declaration(self.source, Declaration.from_bytes(declaration.to_bytes()), self.now)
        report = Report.from_bytes(self.core.report(BOOK, self.now).to_bytes())
        self.incarnation = report.incarnation
        self._act()
        return {each.order: each for each in report.statuses}

    def reply(self, publication, payload):
        self.core.on_reply(publication.id, signed := publication.sign_reply(Reply(payload, SEED)), self.now)
        self._act()
        return signed

    def run_until(self, end):
        while self.core.deadline <= end:
            self.now = max(self.now, self.core.deadline)
            self.core.on_time(self.now)
            self._act()
        self.now = end

    def times(self, kind, publication):
        return [at for at, each in self.done if isinstance(each, kind) and each.publication == publication]

    def restarted(self):
        node = Node()
        for stored in filter(None, self.disk.values()):
            node.core.on_restored(node.source, Declaration.from_bytes(stored), 0)
        node._act()
        return node


def test_an_unanswered_order_is_repeated_and_held_and_the_one_behind_it_starts():
    (node := Node()).declare(FIRST, BEHIND, wait=20)
    node.run_until(20)
    sent = node.times(Publish, CALL)
    assert sent[:5] == [0, 0.5, 1, 1.5, 2] and sent[-1] - sent[-2] == pytest.approx(4)
    assert (node.times(Hold, CALL), node.times(Publish, BACKUP)[0], node.times(Hold, BACKUP)) == ([1], 5, [6])
    assert [(each.is_late, each.is_held) for each in node.declare().values()] == [(True, True)] * 2


def test_a_quick_reply_costs_one_sending_no_write_and_no_later_work():
    node = Node()
    node.core.on_declaration(
        node.source, Declaration(BOOK, wait=0.25, orders=[FIRST], publications=[CALL]), 0
    )
    node._act()
    node.run_until(0.1)
    signed = node.reply(CALL, b"answer")
    assert node.declare()[1].reply == signed
    node.run_until(600)
    assert (node.times(Publish, CALL), node.times(Hold, CALL), node.disk) == ([0], [], {})
    assert node.core.deadline == math.inf


@pytest.mark.parametrize("claimed, start", [(30, 35), (1e6, timers.MOST_DUE + 5)])
def test_timers_run_from_when_the_reply_is_due_and_no_node_can_put_that_off_for_ever(claimed, start):
    node = Node()
    node.due_at = claimed
    node.declare(FIRST, BEHIND)
    node.run_until(200)
    assert node.times(Publish, BACKUP)[0] == start


def test_a_refused_reply_is_never_offered_again_and_the_order_goes_on():
    (node := Node()).declare(FIRST, BEHIND, wait=20)
    forged = node.reply(CALL, b"forged")
    assert not node.declare(refusals=[Refusal(1, reply_id(forged))])[1].reply
    node.reply(CALL, b"forged")
    node.run_until(6)
    assert node.times(Hold, CALL) == [0] and node.times(Publish, BACKUP) and not node.declare()[1].reply
    good = node.reply(CALL, b"good")
    assert node.declare()[1].reply == good


@pytest.mark.parametrize("reply, held_at", [(b"", []), (b"\1", [31]), (None, [34])])
def test_only_the_named_reply_stops_an_order_though_its_client_has_gone(reply, held_at):
    question = Order.of(CALL, id=1, not_before=30, repeat=4)
    (node := Node()).declare(
        question, Order.of(BACKUP, id=2, unless=1, unless_reply=b"", not_before=4, hold_after=0)
    )
    node = node.restarted()
    node.run_until(31)
    if reply is not None:
        node.reply(CALL, reply)
    node.run_until(100)
    assert node.times(Hold, BACKUP) == held_at


def test_repeats_stop_while_the_client_is_away_and_its_book_goes_in_the_end():
    (node := Node()).declare(FIRST)
    node.run_until(300)
    assert node.times(Publish, CALL)[-1] <= timers.CLIENT_ABSENT and node.core.deadline == math.inf
    node.declare()
    assert node.times(Publish, CALL)[-1] == 300
    node.core.sweep(300 + timers.BOOK_LIFETIME)
    node._act()
    assert not len(node.core) and not any(node.disk.values())


def test_an_order_waits_for_its_own_publication_and_not_for_its_companions():
    node, order = Node(), Order.of(CALL, [PART], id=1, repeat=4)
    assert node.declare(order, publications=[])[1] == Status(1, [CALL.id, PART.id])
    assert node.declare(order, publications=[CALL])[1] == Status(1, [PART.id], is_sent=True)
    assert not node.declare(order, publications=[PART])[1].lacks
    node.run_until(0.4)
    assert node.times(Publish, PART) == [timers.COMPANIONS_DELAY]


@pytest.mark.parametrize("seed", range(30))
def test_declaring_twice_changes_nothing_and_a_withdrawn_order_does_no_more(seed):
    def play(copies):
        rng, node, live, withdrawn_at = random.Random(seed), Node(), {}, {}
        for number in range(1, 25):
            publication = replace(CALL, payload=bytes([number]))
            terms = {"repeat": rng.choice([None, 1, 4]), "hold_after": rng.choice([None, 0, 3])}
            terms |= {"not_before": rng.choice([0, 0, 2]), "unless": rng.choice([None, None, *live])}
            order = Order.of(publication, id=number, **terms)
            ending = {each: live.pop(each) for each in list(live) if rng.random() < 0.2}
            for _ in range(copies):
                node.declare(order, withdrawals=list(ending), wait=5)
            withdrawn_at |= dict.fromkeys(ending.values(), node.now)
            live[number] = publication
            if rng.random() < 0.3:
                node.reply(rng.choice(list(live.values())), b"")
            node.run_until(node.now + rng.uniform(0.01, 3))
        done = [(at, each) for at, each in node.done if isinstance(each, Publish | Hold)]
        assert done and all(at <= withdrawn_at.get(each.publication, math.inf) for at, each in done)
        assert {number for number, stored in node.disk.items() if stored} <= live.keys()
        return done

    assert play(1) == play(2)


def test_an_unknown_element_is_skipped_only_if_it_is_not_critical():
    declaration = Declaration(BOOK, orders=[FIRST], publications=[CALL])
    assert Declaration.from_bytes(declaration.to_bytes() + tlv.element(400, b"later")).orders == [FIRST]
    with pytest.raises(DecodeError, match="critical element of the unknown type 401"):
        Declaration.from_bytes(declaration.to_bytes() + tlv.element(401, b"later"))


def test_no_timer_on_the_path_of_a_call_is_set_outside_timers_py():
    def durations(node):
        if isinstance(node, ast.Call):
            name = getattr(node.func, "attr", getattr(node.func, "id", ""))
            yield from (
                node.args if name in ("sleep", "nap", "timeout", "wait_for", "call_later", "until") else ()
            )
            yield from (each.value for each in node.keywords if each.arg in ("lifetime", "resend", "timeout"))
        elif isinstance(node, ast.Assign) and "_SECONDS" in ast.unparse(node.targets[0]):
            yield from getattr(node.value, "elts", [node.value])

    folders = "copss", "call", "net/pipes"
    paths = [path for each in folders for path in (ROOT / "ndnapp" / each).rglob("*.py")]
    found = [
        f"{path.name}:{each.lineno}"
        for path in paths
        for node in ast.walk(ast.parse(path.read_text()))
        for each in durations(node)
        if isinstance(each, ast.Constant) and each.value
    ]
    assert len(paths) > 50 and found == []
