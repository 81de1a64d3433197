"""Pipes on a modelled link, in virtual time."""

import asyncio
import random
from collections import Counter
from contextlib import suppress

import pytest

from ndnapp.base import clock
from ndnapp.base.errors import DecodeError
from ndnapp.emulator.shaping import Link, Shape
from ndnapp.net.connection import Connection, NoAnswer
from ndnapp.net.names import name_of
from ndnapp.net.pipes.packet_pipe import PacketPipe
from ndnapp.net.pipes.wire import piece_bytes
from ndnapp.net.urgency import Turn, Urgency
from tests.support import mutations
from tests.virtual import virtually

ECHO = name_of("echo")
HEADERS = bytes(77)


class Pair:
    def __init__(self, shape, seed=0):
        self.link, self.served, self.packets, self.marking = Link(shape, str(seed)), [], [], False
        self.pipes = {end: self.new_pipe(end) for end in "ab"}

    def new_pipe(self, end):
        other = "ab".replace(end, "")

        async def exchange(packet):
            answer = asyncio.get_running_loop().create_future()
            self.packets.append(packet)

            async def arrive():
                if ack := await self.pipes[other].take(packet, self.marking):
                    self.link.carry(other, HEADERS + ack, lambda _: answer.done() or answer.set_result(ack))

            self.link.carry(end, HEADERS + packet, lambda _: asyncio.ensure_future(arrive()))
            await asyncio.wait([answer], timeout=60)
            if not answer.done():
                raise NoAnswer("lost")
            return answer.result(), False

        async def echo(request):
            self.served.append(question := request.interest.parameters)
            await asyncio.sleep(sum(question[:1]) / 500)
            return question[: 40 * sum(question[1:2])]

        connection = Connection("unix:///none")
        connection.handle(ECHO, echo)
        pipe = PacketPipe(connection, exchange)
        pipe.is_trusted = True
        return pipe

    def ask(self, question, urgency=Urgency.TEXT, end="a"):
        return self.pipes[end].call(ECHO, question, Turn(urgency))


@pytest.mark.parametrize("seed", range(25))
@virtually
async def test_every_question_is_served_once_and_answered_whole_on_any_link(seed):
    rng = random.Random(seed)
    rate, delay = rng.choice([1200, 9600, 50e3, 1e6, None]), rng.choice([0, 0.05, 0.6])
    pair = Pair(
        Shape(rate, delay, rng.choice([0, 0.05, 0.1]), rng.choice([0, 0.1]), rng.choice([0, 0.05])), seed
    )
    await asyncio.gather(*(each.ping() for each in pair.pipes.values()))
    questions = [rng.randbytes(rng.choice([8, 1300, 7000])) for _ in range(30)]
    answers = await asyncio.gather(
        *(pair.ask(q, rng.choice(list(Urgency)), rng.choice("ab")) for q in questions)
    )
    assert answers == [each[: 40 * each[1]] for each in questions]
    assert Counter(pair.served) == Counter(questions)


@pytest.mark.parametrize(
    "shape", [Shape(1200, 0.2), Shape(9600, 0.1), Shape(256e3, 0.3), Shape(2e6, 0.6)], ids=str
)
@virtually
async def test_a_link_that_loses_nothing_is_filled_and_carries_nothing_twice(shape):
    pair = Pair(shape)
    await pair.pipes["a"].ping()
    count, began = max(20, int(shape.rate / 4000)), clock.steady()
    await asyncio.gather(*(pair.ask(bytes(6000)) for _ in range(count)))
    assert not pair.pipes["a"].counters["pieces_sent_again"] and not pair.link.dropped
    assert clock.steady() - began < 1.6 * count * 8 * 6000 / min(shape.rate, 1e6)
    assert 0.5 < pair.pipes["a"].status()["rate_bps"] / shape.rate < 1.3


@virtually
async def test_a_call_passes_a_backlog_even_in_the_middle_of_a_message():
    pair = Pair(Shape(9600, 0.1))
    await pair.pipes["a"].ping()
    backlog = [asyncio.ensure_future(pair.ask(bytes(7000), Urgency.PHOTO)) for _ in range(100)]
    await asyncio.sleep(20)
    began = clock.steady()
    await pair.ask(bytes(1200), Urgency.CALL)
    assert clock.steady() - began < 4 and pair.pipes["a"].status()["queue"] > 90
    assert pair.pipes["a"].lag(Urgency.CALL) < 4 < 400 < pair.pipes["a"].lag(Urgency.PHOTO)
    for each in backlog:
        each.cancel()


@virtually
async def test_a_dead_link_is_found_in_seconds_and_both_ends_start_afresh():
    pair, events = Pair(Shape(1e6, 0.01)), []
    pair.pipes["a"].on_silence = lambda: events.append("silence")
    pair.pipes["b"].on_peer_restart = lambda: events.append("restart")
    await pair.ask(bytes(1000))
    pair.link.up, began = False, clock.steady()
    with pytest.raises(NoAnswer):
        await pair.ask(bytes(1000))
    assert 3 <= clock.steady() - began < 4.5
    pair.link.up = True
    assert await pair.ask(b"\0\1") == b"\0\1" and events == ["silence", "restart"]


@virtually
async def test_a_link_that_suddenly_slows_is_given_up_once_at_most():
    pair, failures = Pair(Shape(1e6, 0.01)), 0
    await pair.ask(bytes(1000))
    pair.link.shape = Shape(1200, 0.2)
    for _ in range(10):
        try:
            await pair.ask(bytes(1200))
        except NoAnswer:
            failures += 1
            await asyncio.sleep(15)
    assert failures <= 1


@virtually
async def test_congestion_marks_narrow_the_window():
    pair = Pair(Shape(1e6, 0.05))
    await asyncio.gather(*(pair.ask(bytes(6000)) for _ in range(100)))
    before, pair.marking = pair.pipes["a"].estimator.window, True
    await pair.ask(bytes(10))
    assert pair.pipes["a"].estimator.window < 0.6 * before


@virtually
async def test_damaged_packets_raise_nothing_but_decode_errors_and_leave_the_pipe_working():
    pair = Pair(Shape())
    await pair.ask(bytes(3000))
    for packet in list(pair.packets):
        for damaged in mutations(packet[:40], random.Random(1), 200):
            with suppress(DecodeError):
                await pair.pipes["b"].take(damaged, False)
    pair.pipes["a"].restart()
    assert await pair.ask(b"\0\1") == b"\0\1"


@pytest.mark.parametrize("mtu", [256, 480])
@virtually
async def test_no_packet_needs_fragments_under_a_small_mtu(mtu):
    pair, question = Pair(Shape(5470, 0.05, 0.05)), b"\0\xc8" + random.Random(1).randbytes(8000)
    for each in pair.pipes.values():
        each.piece_bytes = piece_bytes(mtu)
    assert await pair.ask(question) == question[:8000]
    assert mtu - 135 < max(map(len, pair.packets)) <= mtu - 120
