"""A radio's parts, and pipes between stations of a modelled channel."""

import asyncio
import os
import random
from contextlib import AsyncExitStack, asynccontextmanager, closing, suppress

import pytest

from ndnapp.base import clock
from ndnapp.base.errors import DecodeError, InputError
from ndnapp.base.tasks import until
from ndnapp.emulator.air import Air, Waveform
from ndnapp.net.connection import Connection
from ndnapp.net.names import name_of
from ndnapp.net.radio import kiss
from ndnapp.net.radio.allowance import Allowance
from ndnapp.net.radio.frames import Framing
from ndnapp.net.radio.radio import Radio
from ndnapp.net.radio.settings import RadioSettings, radios_among
from ndnapp.net.urgency import Precedence, Turn, Urgency
from ndnapp.testbed.simulation.machine import hand_in
from ndnapp.testbed.simulation.modems import Modems
from tests.virtual import virtually

ECHO = name_of("echo")


def test_a_link_names_a_modem_and_its_channel():
    tcp = RadioSettings.parse("kiss+tcp://[::1]:8001?bps=5470&frame=200&duty=10")
    assert (tcp.place, tcp.port, tcp.frame, tcp.allowance) == ("::1", 8001, 200, 360)
    serial = RadioSettings.parse("kiss:///dev/serial/by-id/usb%20a?bps=1200&baud=9600&lead=300")
    assert (serial.place, serial.port, serial.baud, serial.lead) == ("/dev/serial/by-id/usb a", 0, 9600, 0.3)


@pytest.mark.parametrize(
    ("uri", "cause"),
    [
        ("kiss+tcp://host:1", "give the rate"),
        ("kiss+tcp://host?bps=1200", "write kiss"),
        ("kiss+tcp://host:99999?bps=1200", "write kiss"),
        ("kiss://dev/ttyUSB0?bps=1200", "write kiss"),
        ("kiss+tcp://host:1?bps=nan", "bps must be a number"),
        ("kiss+tcp://host:1?bps=1200&duty=0", "duty must be"),
        ("kiss+tcp://host:1?bps=1200&frame=20", "frame must be"),
        ("kiss+tcp://host:1?bps=1200&dutty=1", "'dutty' is none of"),
        ("kiss+tcp://host:1?bps=1200&duty=1&duty=10", "duty twice"),
        ("kiss+tcp://host:1?bps=244&duty=1", "too few for a call"),
    ],
)
def test_a_link_that_cannot_be_used_is_refused_with_its_cause(uri, cause):
    with pytest.raises(InputError, match=cause):
        radios_among([uri])


@pytest.mark.parametrize("spreading", range(7, 13))
def test_no_frame_takes_longer_than_is_counted(spreading):
    waveform = Waveform(spreading)
    settings = RadioSettings("", "", 0, waveform.bps)
    assert all(1 <= settings.airtime(size) / waveform.airtime(size) < 1.4 for size in range(15, 256))
    assert Waveform(7).airtime(255) == pytest.approx(0.3996, abs=1e-4)


def test_kiss_gives_back_every_frame_however_the_line_cuts_it():
    rng, heard = random.Random(1), []
    frames = [bytes(rng.choices(b"\xc0\xdb\xdc\xdd\x00a", k=rng.randrange(1, 30))) for _ in range(300)]
    line, stream = (
        b"boot message" + b"\xc0\x06rssi\xc0".join(map(kiss.encode, frames)),
        kiss.KissStream(heard.append),
    )
    while line:
        stream.data_received(line[: (size := rng.randrange(1, 40))])
        line = line[size:]
    assert heard == frames


def test_no_class_starves_and_calls_keep_most_of_a_link():
    precedence, waiting = Precedence(1000), dict.fromkeys(list(Urgency)[1:], 10**6)
    served = []
    for _ in range(400):
        served.append(precedence.first(waiting))
        precedence.note_sent(served[-1], 1000)
    assert served[:3] == [Urgency.CALL, Urgency.CALL, Urgency.TEXT]
    assert max(waiting, key=served.count) == Urgency.CALL
    assert all(set(served[at : at + 40]) == waiting.keys() for at in range(0, 400, 40))


@virtually
async def test_an_allowance_holds_through_a_restart_whatever_the_clock_does(tmp_path):
    def reopened(wrong_by):
        hand_in("", lambda: wrong_by)
        allowance = Allowance(360, tmp_path / "air")
        with closing(allowance.database):
            return allowance.wait_for(10, is_for_calls=True)

    first = Allowance(360, tmp_path / "air")
    first.spend(216, spare=216)
    assert first.wait_for(10, is_for_calls=False) > 3600 and not first.wait_for(10, is_for_calls=True)
    first.spend(110, spare=0)
    first.database.close()
    await asyncio.sleep(600)
    assert 3000 < reopened(10**8) < 3300
    assert reopened(0) > 3000
    await asyncio.sleep(4000)
    assert not reopened(0)


class Station:
    def __init__(self, name):
        self.name, self.pipes, self.served = name, {}, []
        self.connection = Connection("unix:///none")
        self.connection.handle(ECHO, self._echo)

    async def _echo(self, request):
        self.served.append(request.interest.parameters)
        return request.interest.parameters[::-1][:300]

    def on_pipe(self, pipe, is_open):
        self.pipes[pipe.address.decode()] = pipe if is_open else None

    def radio(self, uri, deployment=b"ours"):
        return Radio(
            self.connection, RadioSettings.parse(uri), deployment, self.name.encode(), None, self.on_pipe
        )

    async def echo(self, peer, data, urgency=Urgency.CALL):
        assert await until(lambda: self.pipes.get(peer), 200, 0.1)
        assert await self.pipes[peer].call(ECHO, data, Turn(urgency)) == data[::-1][:300]


@asynccontextmanager
async def channel(names, waveform, hears=lambda source, target: True):
    modems, stations = Modems(air := Air(waveform, "1", hears)), list(map(Station, names))
    async with AsyncExitStack() as stack:
        for each in stations:
            modems.plug_in(each.name)
            await stack.enter_async_context(each.radio(modems.uri(each.name)))
        yield air, *stations


@pytest.mark.parametrize(
    "waveform",
    [Waveform(7, 0.2), Waveform(7, 0.05, 0.2), Waveform(9, 0.05, senses_carrier=True), Waveform(7, frame=64)],
    ids=str,
)
@virtually
async def test_each_message_is_served_once_among_hidden_stations(waveform):
    rng = random.Random(1)
    async with channel(["hub", "one", "two"], waveform, lambda *ends: "hub" in ends) as (air, hub, one, two):
        sent = [rng.randbytes(rng.choice([5, 30, 245, 1300, 8000 if n < 2 else 9])) for n in range(24)]
        async with asyncio.timeout(1500):
            await asyncio.gather(*((one, two)[n % 2].echo("hub", each) for n, each in enumerate(sent)))
    assert sorted(hub.served) == sorted(sent)
    assert not air.oversize and air.longest_queue <= 12


@virtually
async def test_a_lost_frame_costs_a_frame_and_what_was_overheard_costs_none():
    async with channel(["hub", "one", "two"], Waveform(7, 0.05)) as (air, hub, _, two):
        data, costs = random.Random(1).randbytes(6000), []
        await asyncio.sleep(100)
        for peer in ("one", "two"):
            began = clock.steady()
            await hub.echo(peer, data)
            costs.append(air.seconds_used(began, "hub") / air.waveform.airtime(len(data)))
    assert two.served == [data] and 1 < costs[0] < 1.35 and costs[1] < 0.25


@virtually
async def test_a_call_overtakes_a_long_queue_for_another_station():
    async with channel(["hub", "one", "two"], Waveform()) as (_, hub, one, _two):
        await hub.echo("two", b"met")
        bulk = asyncio.gather(
            *(hub.echo("one", bytes([n]) * 3000 + os.urandom(3000), Urgency.TRIAGE) for n in range(9))
        )
        await asyncio.sleep(8)
        began = clock.steady()
        await hub.echo("two", os.urandom(1300))
        assert clock.steady() - began < 20 and len(one.served) < 3
        await bulk


@virtually
async def test_others_frames_do_no_harm():
    rng, framing = random.Random(1), Framing(b"ours")
    async with channel(["hub", "one"], Waveform()) as (air, hub, one), AsyncExitStack() as stack:
        (modems := Modems(air)).plug_in("far")
        await stack.enter_async_context((far := Station("far")).radio(modems.uri("far"), b"another town"))
        for number in range(40):
            await one.echo("hub", rng.randbytes(400))
            await asyncio.sleep(0.5)
            old = rng.choice(air.transmissions).frame
            # The last passes the check, as a stranger who knows the format can make it do.
            body = bytes([rng.randrange(256)]) + rng.randbytes(rng.randrange(40))
            air.send("stranger", [old, old[:-1], rng.randbytes(50), body + framing._check(body)][number % 4])
            await asyncio.sleep(rng.choice([0, 1]))
        assert len(hub.served) == len(set(hub.served)) == 40 and not far.pipes
        assert hub.connection.counters["radio_frames_of_others"] > 5


def test_whatever_passes_the_check_is_read_or_refused():
    rng, framing, read = random.Random(1), Framing(b"ours"), 0
    for _ in range(5000):
        body = bytes([rng.randrange(0x50)]) + rng.randbytes(rng.randrange(60))
        with suppress(DecodeError):
            frame = framing.decode(body + framing._check(body))
            read += type(framing.decode(framing.encode(frame))) is type(frame)
    assert read > 500


async def test_a_serial_modem_is_opened_again_when_it_is_plugged_in_again(tmp_path):
    air, loop, port = (
        Air(Waveform(4, turn_round=0.001), "1"),
        asyncio.get_running_loop(),
        tmp_path / "ttyUSB0",
    )

    async def plug_in():
        outer, inner = os.openpty()
        modem = air.modem("one")
        reading, _ = await loop.connect_read_pipe(lambda: modem, os.fdopen(outer, "rb", 0))
        writing, _ = await loop.connect_write_pipe(asyncio.Protocol, os.fdopen(os.dup(outer), "wb", 0))
        modem.connection_made(writing)
        port.symlink_to(os.ttyname(inner))
        return lambda: (port.unlink(), reading.close(), air.unplug("one"), os.close(inner))

    hub, one = Station("hub"), Station("one")
    async with AsyncExitStack() as stack:
        await stack.enter_async_context(hub.radio(air.uri("127.0.0.1", await air.serve("hub", stack))))
        radio = await stack.enter_async_context(one.radio(f"kiss://{port}?bps={air.waveform.bps}"))
        assert await until(lambda: "cannot be opened" in radio.status(str)["problem"], 5)
        for _ in range(2):
            unplug = await plug_in()
            await one.echo("hub", bytes(range(256)) + os.urandom(600))
            unplug()
            assert await until(lambda: radio.status(str)["problem"], 5)
    assert len(hub.served) == 2
