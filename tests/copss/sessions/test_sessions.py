import asyncio
import random

import pytest

from ndnapp.base import sealing
from ndnapp.base.errors import DecodeError
from ndnapp.copss.sessions import admission, handshake
from ndnapp.copss.sessions.mailbox import TICKET_BYTES, Mailbox
from ndnapp.copss.sessions.session import Kind, Session
from ndnapp.kgc import Bundle
from ndnapp.kgc.centre import Centre, Member, OfficeOptions, Terms
from ndnapp.net.names import from_uri
from tests.support import POSTER, mutations

PREFIX = from_uri("/ndn/one/r")


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    """The deployment's trust, and identities: a node's, an office's, and another deployment's node's."""
    ours, theirs = (Centre.create(tmp_path_factory.mktemp("kgc")) for _ in range(2))
    ours.enrol_offices({"A": POSTER}, OfficeOptions("119"), Terms(), None)
    for centre in (ours, theirs):
        centre.enrol_node("r", Terms(), None, None)
    node, office = Member("node", "", "r"), Member("office", "119", "A")
    paths = ours.bundle_path(node), ours.bundle_path(office), theirs.bundle_path(node)
    yield ours.public.new_trust(), *(Bundle.load(each).identity for each in paths)
    ours.close()
    theirs.close()


def test_only_a_node_of_the_deployment_opens_a_session_and_only_for_this_key_and_prefix(keys):
    trust, node, office, stranger = keys
    dialling = handshake.Dialling(PREFIX)
    accepted, answer = handshake.accept(dialling.key, node, PREFIX)
    opened, certificate = dialling.finish(answer, trust)
    assert (opened.session.id, certificate.holder) == (accepted.session.id, "r")
    assert node.certificate.key_id not in answer
    wrong = [
        handshake.accept(dialling.key, office, PREFIX)[1],
        handshake.accept(dialling.key, stranger, PREFIX)[1],
        handshake.accept(dialling.key, node, from_uri("/ndn/elsewhere"))[1],
        handshake.accept(handshake.Dialling(PREFIX).key, node, PREFIX)[1],
        *mutations(answer, random.Random(1), 200),
    ]
    for each in wrong:
        with pytest.raises(DecodeError):
            dialling.finish(each, trust)


def test_an_introduction_holds_for_its_own_session_alone(keys):
    trust, node, office, _ = keys
    first, second = (handshake.accept(handshake.Dialling(PREFIX).key, node, PREFIX)[0] for _ in range(2))
    introduction = first.introduction(node, PREFIX)
    assert first.check_introduction(introduction, trust)[1] == PREFIX
    for opened, wrong in (
        (second, introduction),
        (first, first.introduction(office, PREFIX)),
        (first, first.introduction(node, from_uri("/localhost/nfd"))),
        (first, introduction.replace(b"one", b"two", 1)),
    ):
        with pytest.raises(DecodeError):
            opened.check_introduction(wrong, trust)


def test_each_request_is_acted_on_once_in_any_order_and_none_can_be_reflected():
    rng, secret = random.Random(2), sealing.new_secret()
    dialler, listener = Session(secret, dialled=True), Session(secret, dialled=False)
    sent = [dialler.seal_request(Kind.PACKET, b"%d" % n) for n in range(300)]
    acted = []
    for number, sealed in rng.sample(sent * 3, 900):
        _, body = listener.open_request(number, sealed)
        acted += [body] * listener.is_first(number)
    assert sorted(acted) == sorted(b"%d" % n for n in range(300))
    assert listener.is_first(1 << 40) and not listener.is_first(301)
    number, sealed = sent[0]
    answer = listener.seal_answer(number, b"yes")
    assert dialler.open_answer(number, answer) == b"yes"
    for wrong in (
        lambda: dialler.open_request(number, sealed),
        lambda: dialler.open_answer(number, sealed),
        lambda: dialler.open_answer(number + 1, answer),
        lambda: listener.open_request(number + 1, sealed),
        lambda: listener.open_answer(number, answer),
    ):
        with pytest.raises(DecodeError):
            wrong()


async def test_a_mailbox_answers_the_newest_poll_and_tells_how_much_more_waits():
    mailbox = Mailbox()
    polls = [asyncio.create_task(mailbox.collect(5)) for _ in range(5)]
    assert await polls[0] == b""
    asking = [asyncio.create_task(mailbox.ask(b"packet %d" % n, 5)) for n in range(7)]
    assert (await polls[4]).endswith(b"packet 0") and (await polls[1]).endswith(b"packet 3")
    taken = mailbox.take()
    assert (taken[0], taken.endswith(b"packet 4")) == (2, True)
    mailbox.answer(taken[1 : 1 + TICKET_BYTES] + b"got it")
    assert await asking[4] == b"got it"


async def test_sessions_are_free_until_the_node_is_pressed_and_then_each_costs_a_puzzle():
    now, nothing = [0.0], bytes(admission.SOLUTION_BYTES)
    gate = admission.Admission(lambda: now[0])
    assert sum(gate.admits(b"%d" % n, nothing) for n in range(1000)) == 100
    gate.add_load(45)
    solution = await admission.solve(b"key", gate.puzzle())
    assert not any(gate.admits(b"other %d" % n, solution) for n in range(3))
    assert gate.admits(b"key", solution) and not gate.admits(b"key", solution)
    now[0] += 10
    assert gate.admits(b"late", nothing)
    with pytest.raises(DecodeError, match="harder"):
        await admission.solve(b"key", bytes(8) + b"\x40")
