"""One suite for the embedded forwarder and for NFD."""

import asyncio
import random
from contextlib import AsyncExitStack, asynccontextmanager, suppress

import pytest
from ndn import appv2, encoding
from ndn.security import DigestSha256Signer
from ndn.transport.stream_face import UnixFace

from ndnapp.emulator.network import Network
from ndnapp.emulator.topology import topology_of
from ndnapp.net import packets
from ndnapp.net.connection import Nacked, NoAnswer
from ndnapp.net.link import Face
from ndnapp.net.management import CAPTURE, CHILD_INHERIT, MULTICAST, CommandRefused, Management
from ndnapp.net.names import from_uri, name_of, to_uri
from ndnapp.net.packets import Frame
from tests.support import eventually, mutations

FIB_DELAY = 0.15  # NFD answers a registration before its FIB has changed.


class App:
    def __init__(self, connection):
        self.connection, self.management, self.requests = connection, Management(connection), []

    @property
    def seen(self):
        return [to_uri(request.interest.name) for request in self.requests]

    async def serve(self, prefix, answer=None, **route):
        async def handler(request):
            self.requests.append(request)
            return answer(request) if callable(answer) else answer

        self.connection.handle(from_uri(prefix), handler)
        await self.management.add_route(from_uri(prefix), **route)
        await asyncio.sleep(FIB_DELAY)

    async def ask(self, name, lifetime=5, **options):
        return (await self.connection.express(from_uri(name), lifetime=lifetime, **options)).content

    async def unanswered(self, name, **options):
        with pytest.raises(NoAnswer) as failure:
            await self.ask(name, 0.4, **options)
        await asyncio.sleep(0.2)  # The forwarder's own timer started a little after ours.
        return getattr(failure.value, "reason", "timeout")


@asynccontextmanager
async def apps(forwarder, links, nodes):
    async with AsyncExitStack() as stack:
        network = await stack.enter_async_context(Network(topology_of(links.split()), forwarder))
        started = [App(await stack.enter_async_context(network.connect(node))) for node in nodes]
        for app in started:
            app.management.use_local_fields()
            await app.connection.ready()
        yield network, *started


async def test_best_route_takes_the_cheapest_then_another_on_retransmission(forwarder):
    async with apps(forwarder, "a", "aaa") as (_, asker, cheap, dear):
        assert await asker.unanswered("/p/0") == packets.NACK_NO_ROUTE
        await cheap.serve("/p", cost=1)
        await dear.serve("/p", b"dear", cost=9)
        assert await asker.unanswered("/p/1") == "timeout"
        assert (cheap.seen, dear.seen) == (["/p/1"], [])
        assert await asker.ask("/p/2", resend=0.2) == b"dear"


async def test_multicast_inherits_captures_and_never_nacks(forwarder):
    async with apps(forwarder, "a", "aaaaa") as (_, asker, default, parent, child, private):
        await asker.management.set_strategy(name_of("m"), MULTICAST)
        assert await asker.unanswered("/m/0") == "timeout"
        await default.serve("/")
        await private.serve("/m/x", flags=0)
        await child.serve("/m/x/y")
        await asker.unanswered("/m/x/y/1")
        await parent.serve("/m", flags=CHILD_INHERIT | CAPTURE)
        for name in ("/m/x/y/2", "/m/x/3", "/m/4"):
            await asker.unanswered(name)
        assert default.seen == ["/m/x/y/1"]
        assert parent.seen == ["/m/x/y/2", "/m/x/3", "/m/4"]
        assert child.seen == ["/m/x/y/1", "/m/x/y/2"]
        assert private.seen == ["/m/x/3"]


async def test_multicast_gives_a_pending_interest_to_a_new_next_hop(forwarder):
    async with apps(forwarder, "a", "aaa") as (_, asker, silent, late):
        await asker.management.set_strategy(name_of("m"), MULTICAST)
        await silent.serve("/m")
        asking = asyncio.create_task(asker.ask("/m/1"))
        await eventually(lambda: silent.seen)
        await late.serve("/m", b"late")
        assert await asking == b"late"


async def test_routes_end_by_expiry_by_command_and_with_their_face(forwarder):
    async with apps(forwarder, "a", "aa") as (network, asker, producer):
        await producer.serve("/brief", b"1", seconds=1.5)
        await producer.serve("/removed", b"2")
        async with network.connect("a") as connection:
            await App(connection).serve("/gone", b"3")
            assert [await asker.ask(f"/{each}/0") for each in ("brief", "removed", "gone")] == [
                b"1",
                b"2",
                b"3",
            ]
        await producer.management.remove_route(name_of("removed"))
        await asyncio.sleep(1.6)
        for each in ("brief", "removed", "gone"):
            assert await asker.unanswered(f"/{each}/1") == packets.NACK_NO_ROUTE


async def test_the_cache_answers_unless_fresh_data_is_wanted(forwarder):
    async with apps(forwarder, "a", "aa") as (_, asker, producer):
        await producer.serve("/p", lambda _: b"%d" % len(producer.requests))
        assert await asker.ask("/p/1") == b"1"
        await asyncio.sleep(0.05)
        assert await asker.ask("/p/1") == await asker.ask("/p", can_be_prefix=True) == b"1"
        assert await asker.ask("/p/1", must_be_fresh=True) == b"2"
        producer.connection.send(Frame(packets.make_data(name_of("p", "2"), b"unsolicited")))
        await asyncio.sleep(0.05)
        assert await asker.ask("/p/2") == b"3"


async def test_one_data_satisfies_everyone_waiting_and_a_repeated_nonce_is_a_loop(forwarder):
    async with apps(forwarder, "a", "aaa") as (_, first, second, producer):
        await producer.serve("/p")
        both = asyncio.gather(first.ask("/p/1"), second.ask("/p/1"))
        await asyncio.sleep(0.2)
        producer.connection.send(Frame(packets.make_data(name_of("p", "1"), b"x")))
        assert await both == [b"x", b"x"]
        _, wire = packets.make_interest(name_of("p", "2"))
        for app in (first, second):
            app.connection.send(Frame(wire))
            await asyncio.sleep(0.3)
        assert producer.seen.count("/p/2") == 1


async def test_scopes_hop_limits_and_nacks_across_links(forwarder):
    async with apps(forwarder, "a:b b:c", "abc") as (network, asker, near, far):
        for prefix in ("/localhop/far", "/localhop/near", "/localhost/near", "/far", "/nowhere"):
            await network.advertise(from_uri(prefix), ["c"])
        for app, prefix in (
            (near, "/localhop/near"),
            (near, "/localhost/near"),
            (far, "/localhop/far"),
            (far, "/far"),
        ):
            await app.serve(prefix, b"here")
        assert await asker.ask("/far/1") == await asker.ask("/localhop/near/1") == b"here"
        for name in ("/localhop/far/1", "/localhost/near/1", "/nowhere/1"):
            assert await asker.unanswered(name) == packets.NACK_NO_ROUTE
        for limit in (2, 3, 5):
            options = encoding.InterestParam(nonce=limit, hop_limit=limit)
            asker.connection.send(Frame(bytes(encoding.make_interest(f"/far/limit{limit}", options))))
        await eventually(lambda: "/far/limit5" in far.seen)
        assert [request.interest.hop_limit for request in far.requests] == [None, 0, 2]


async def test_link_fields_choose_the_next_hop_and_tell_the_incoming_face(forwarder):
    async with apps(forwarder, "a:b a:c", "abc") as (network, asker, b, c):
        await b.serve("/p", b"b")
        await c.serve("/p", b"c")
        for _ in range(3):
            await asker.ask(f"/p/{random.random()}", link=Face(network.faces["a", "b"]))
        assert await asker.ask("/p/2", link=Face(network.faces["a", "c"])) == b"c"
        assert [request.link.number for request in c.requests] == [network.faces["c", "a"]]
        counters = await network.face_counters()
        assert (counters["a", "b"].out_interests, counters["b", "a"].out_data) == (3, 3)
        assert not counters["a", "b"].local


async def test_management_refusals_and_long_datasets(forwarder):
    async with apps(forwarder, "a:b", "a") as (network, app):
        (link,) = await app.management.faces()
        assert await app.management.create_face(link.uri) == link.id == network.faces["a", "b"]
        with pytest.raises(CommandRefused, match="414"):
            await app.management.add_route(name_of(*"x" * 33))
        with pytest.raises(CommandRefused, match="404"):
            await app.management.set_strategy(name_of("x"), name_of("no", "such"))
        with pytest.raises(TypeError):
            await app.management.command("rib", "register", nmae="/x")
        prefixes = [name_of(f"{number:0100}") for number in range(120)]
        await asyncio.gather(*(app.management.add_route(each, link.id, cost=7) for each in prefixes))
        await asyncio.sleep(0.5)
        fib = await app.management.fib()
        assert all(fib[each] == {link.id: 7} for each in prefixes)


async def test_an_oversize_packet_closes_its_face_and_junk_stops_nothing(forwarder):
    async with apps(forwarder, "a", "aa") as (network, asker, producer):
        await producer.serve("/p", b"alive")
        path = network.transport("a").removeprefix("unix://")
        reader, writer = await asyncio.open_unix_connection(path)
        writer.write(packets.make_interest(name_of("p"), bytes(9000))[1])
        with suppress(ConnectionError):
            assert await asyncio.wait_for(reader.read(), 5) == b""
        writer.close()
        seeds = [packets.make_interest(name_of("p", "q"), b"abc")[1], packets.make_data(name_of("p"), b"abc")]
        seeds.append(
            packets.make_interest(name_of("localhost", "nfd", "rib", "register", b"\x68\x02\x07\x00"))[1]
        )
        for junk in (each for seed in seeds for each in mutations(seed, random.Random(5), 60)):
            _, writer = await asyncio.open_unix_connection(path)
            writer.write(junk)
            writer.close()
        assert await asker.ask("/p/after") == b"alive"
        assert "Traceback" not in network.forwarders["a"].log.read_text()


async def test_a_connection_registers_again_after_the_forwarder_restarts(forwarder):
    async with apps(forwarder, "a", "aa") as (network, asker, producer):

        async def tell_face(request):
            return b"%d" % request.link.number

        producer.management.serve(name_of("p"), tell_face)
        await producer.serve("/silent")
        waiting = asyncio.create_task(asker.ask("/silent/1", 60))
        await asyncio.sleep(0.05)
        network.forwarders["a"].kill()
        with pytest.raises(NoAnswer, match="has gone"):
            await asyncio.wait_for(waiting, 10)
        await network.restart_forwarder("a")
        await eventually(lambda: asker.connection.connected and producer.connection.connected)
        await asyncio.sleep(FIB_DELAY)
        assert int(await asker.ask("/p/1")) > 255


async def test_a_nack_with_no_reason_is_a_nack(forwarder):
    async with apps(forwarder, "a", "aa") as (_, asker, producer):
        await producer.serve("/p", lambda request: Frame(request.interest.wire, nack=0))
        with pytest.raises(Nacked):
            await asker.ask("/p/1")


async def test_an_ordinary_python_ndn_program_works(forwarder):
    async with apps(forwarder, "a", "a") as (network, asker):
        app = appv2.NDNApp(UnixFace(network.transport("a").removeprefix("unix://")))
        app.attach_handler(
            "/stock", lambda name, _, reply, __: reply(app.make_data(name, b"hi", DigestSha256Signer()))
        )

        async def exchange():
            assert await app.register("/stock")
            await asyncio.sleep(FIB_DELAY)
            answers.append(await asker.ask("/stock/1"))
            app.shutdown()

        answers = []
        await app.main_loop(exchange())
        assert answers == [b"hi"]
