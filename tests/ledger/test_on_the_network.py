"""Responders on real forwarders."""

import asyncio
import json
import random

import pytest

from ndnapp.base.storage import from_text, to_text
from ndnapp.call.messages.body import Kind
from ndnapp.chat.beacons import BEACONS
from ndnapp.emulator.processes import NDNAPP
from ndnapp.ibsc import unsigncrypt
from ndnapp.kgc.centre import Member, Terms
from ndnapp.ledger.key_delivery import fetch_key
from ndnapp.log.attachments import missing_chunks
from ndnapp.net import packets
from ndnapp.net.connection import NoAnswer
from ndnapp.net.names import is_prefix, random_component
from ndnapp.testbed.crew import assemble
from tests.staff import SCENE, crew_of
from tests.support import PNG, bed_of, confirmed, draft, eventually, ndnapp, site


@pytest.mark.slow
async def test_ten_megabytes_and_its_message_arrive_through_a_third_device_unread(forwarder):
    photo = PNG + random.Random(1).randbytes(10_000_000)
    async with crew_of(forwarder, "a:b b:c", annabel="a", relay="b", dorothy="c") as crew:
        captured = crew.network.record()
        _, relay, _ = await assemble(crew, "annabel", "relay", "dorothy")
        await crew.stop("dorothy")
        sent = crew.do("annabel", "send", text="look at this wound", to="dorothy", attachment=to_text(photo))[
            "id"
        ]
        entries = relay.replica.graph.entries
        await eventually(lambda: bytes.fromhex(sent) in entries)
        await eventually(
            lambda: not missing_chunks(relay.replica.store, entries[bytes.fromhex(sent)].attachment), 120
        )
        await crew.stop("annabel")
        await crew.start("dorothy")
        await eventually(
            lambda: any(m["attachment"]["complete"] for m in crew.do("dorothy", "messages")["messages"]), 120
        )
        assert from_text(crew.do("dorothy", "attachment", message=sent)["data"]) == photo
        assert crew.do("relay", "messages") == {"messages": []}
    everything = b"".join(each.wire for each in captured)
    assert not any(
        each in everything
        for each in (b"annabel", b"dorothy", b"wound", b"earthquake", b"135.31", photo[:32])
    )


@pytest.mark.virtual
async def test_any_replica_serves_an_entry_under_its_own_name(forwarder):
    async with crew_of(forwarder, "a:b", ann="a", ben="b") as crew, crew.network.connect("b") as consumer:
        ann, ben = await assemble(crew, "ann", "ben")
        (entry,) = ann.write(ann.incident(None), "note", b"x")
        await eventually(lambda: entry.hash in ben.replica.graph.entries)
        await crew.stop("ann")
        assert (await consumer.express(entry.stream.name(entry.seq))).wire == ben.replica.store.wire(
            entry.hash
        )


@pytest.mark.slow
async def test_the_key_generator_serves_members_only_and_chat_moves_to_their_incident_keys(forwarder):
    async with crew_of(forwarder, "a:b", ann="a", ben="a", outsider="a", revoked="a") as crew:
        await crew.start()
        incident = crew.do("ann", "open", at=SCENE, kind="fire", risk=3, radius_m=300)["id"]
        crew.do("ann", "assign", staff=["ben", "revoked"])
        crew.do("ann", "send", text="on standing keys", to="ben")
        crew.centre.revoke(Member("staff", "", "revoked"))
        bundle = crew.centre.bundle_path(crew.centre.enrol_key_generator("keys", Terms()))
        crew.network.launch("b", [*NDNAPP, "keygen", "--bundle", bundle])
        ann, ben = (crew.responders[name].device for name in ("ann", "ben"))
        await eventually(lambda: ann.incident(None).keyed.keys() == {"ann", "ben"}, 90)
        assert ben.keyring.identities[incident].identity.startswith(
            f"ben\n{incident}\n34.490000,135.310000\n@"
        )
        async with crew.network.connect("a") as connection:
            for name in ("outsider", "revoked"):
                with pytest.raises(NoAnswer):
                    await fetch_key(connection, crew.responders[name].device, incident)
        crew.do("ann", "send", text="on incident keys", to="ben")
        await eventually(lambda: len(crew.do("ben", "messages")["messages"]) == 2)
        own = ben.keyring.signcryption
        body = next(
            m.record.body for m in crew.responders["ben"].commands.chat.messages(ben.incident(None))[1:]
        )
        assert unsigncrypt(own.parameters, [own.standing_key], body, bytes.fromhex(incident)) is None


@pytest.mark.virtual
async def test_beacons_tell_who_is_one_hop_away_and_a_recording_does_not(forwarder):
    async with crew_of(forwarder, "a:b b:c", ann="a", ben="b", far="c", stranger="a") as crew:
        captured = crew.network.record()
        await crew.start()
        crew.do("ann", "open", at=SCENE, kind="fire", risk=3, radius_m=300)
        crew.do("ann", "assign", staff=["ben", "far"])
        await eventually(
            lambda: crew.do("ann", "near") == {"near": ["ben"], "not_on_the_roster": ["stranger"]}
        )
        await crew.stop("ben")
        await eventually(lambda: not crew.do("ann", "near")["near"])
        sent = [packets.parse_frame(each.wire).packet for each in captured if each[:2] == ("b", "a")]
        beacons = [
            i for i in (packets.parse_interest(p) for p in sent if p[0] == 5) if is_prefix(BEACONS, i.name)
        ]
        async with crew.network.connect("a") as replayer:
            for each in beacons:
                replayer.send(
                    packets.Frame(packets.make_interest((*BEACONS, random_component()), each.parameters)[1])
                )
            await asyncio.sleep(1)
        assert beacons and crew.do("ann", "near")["near"] == []


@pytest.mark.slow
async def test_an_office_opens_an_incident_from_a_call_and_staff_work_it_by_commands(forwarder, tmp_path):
    async with bed_of(forwarder, "r:scene", {"A": site("r")}) as bed:
        async with bed.call("scene", draft("Smoke from the roof", kind=Kind.FIRE)) as call:
            await confirmed(call)
        (tmp_path / "roster.csv").write_text(
            "Staff list\nID;Role;Agency\ndesk;Dispatcher;fire\nmedic;paramedic;ambulance\n", "utf-16"
        )
        folder = bed.centre.folder

        async def run(who, *arguments, **options):
            env = {"NDNAPP_BUNDLE": str(folder / f"bundles/staff/{who}.bundle"), "NDNAPP_KGC": str(folder)}
            return (await asyncio.to_thread(ndnapp, *arguments, env=env, cwd=tmp_path, **options)).stdout

        for _ in range(2):
            assert "2 bundles" in await run("", "kgc", "enrol", "--roster", "roster.csv")
        opening = (
            "incident",
            "open",
            "--from-call",
            1,
            "--office-db",
            bed.network.folder / "office-0.db",
            "--json",
        )
        incident = json.loads(await run("desk", *opening))  # With no responder running.
        assert (incident["kind"], incident["lat"], incident["lon"]) == ("fire", 34.49, 135.31)
        logs = {}
        for who, node in (("desk", "r"), ("medic", "scene")):
            command = [
                *NDNAPP,
                "responder",
                "--bundle",
                folder / f"bundles/staff/{who}.bundle",
                "--at",
                "34.491,135.31",
                "--json",
            ]
            logs[who] = bed.network.launch(node, command).log
        await eventually(lambda: '"kind": "ratify"' in logs["medic"].read_text())
        assert "verified" in await run("medic", "incident", "ratify", incident["id"][:6])
        (tmp_path / "photo").write_bytes(PNG + bytes(9000))
        await run("medic", "chat", "send", "On\x1bscene", "--attach", "photo")
        await eventually(lambda: '"kind": "message"' in logs["desk"].read_text())
        listed = await run("desk", "chat", "list")
        assert r"On\x1bscene" in listed
        assert "Call 1: Smoke from the roof" in await run("medic", "incident", "show")
        assert "Alerting desk" in await run("medic", "chat", "support", "two more hands")
        await run("desk", "chat", "save", listed[:8])
        assert (tmp_path / f"message-{listed[:8]}.png").read_bytes() == PNG + bytes(9000)
        await run("medic", "incident", "close", expect=2)
        await run("medic", "responder", expect=1)
        assert "no faults" in await run("medic", "incident", "verify")
