"""Incidents that have ended: they cost nothing, change no result, and can be erased."""

import asyncio
import random
import shutil
import statistics
import time
from contextlib import closing, suppress

import pytest

from ndnapp.base import clock
from ndnapp.base.errors import InputError
from ndnapp.base.storage import to_text
from ndnapp.base.tasks import until
from ndnapp.ledger import erasure
from ndnapp.ledger.fold import fold
from ndnapp.log.entry import DIRECTORY
from ndnapp.testbed.scenario.schedule import links
from tests.call.office.test_keeping import holding, root_page, zero_page
from tests.staff import FAR, NEXT_DOOR, SCENE, Person, carry, meet, shown, start
from tests.support import PNG
from tests.virtual import town, virtually

DAY = 86_400


def essence(ledger):
    return (
        {key: vars(each) for key, each in ledger.by_report.items()},
        ledger.refused,
        ledger.exposed,
        ledger.staff,
    )


@pytest.mark.parametrize("seed", range(6))
def test_leaving_settled_incidents_out_changes_no_result(seed, monkeypatch):
    monkeypatch.setattr("ndnapp.ledger.settled._LAG", 2)
    rng, people, most_settled = random.Random(seed), list(map(Person, ("chief", "ann", "ben"))), 0
    for _ in range(120):
        who, other = rng.choices(people, [4, 1, 1])[0], rng.choice(people)
        device = who.device
        known = list(device.ledger.incidents.values())
        verb = rng.choices(
            ["found", "close", "reopen", "assign", "remove", "update", "merge", "carry"],
            [5, 7, 1, 2, 1, 1, 1, 5],
        )[0]
        with suppress(InputError, IndexError):
            if verb == "carry":
                carry(who, other)
            elif verb == "found":
                lat, lon = rng.choice([SCENE, NEXT_DOOR, FAR])
                device.act(
                    verb, None, lat=lat, lon=lon, kind=rng.choice(["fire", "flood"]), risk=1, radius_m=300
                )
            else:
                incident = rng.choice(known if verb == "reopen" else [e for e in known if not e.ended_by])
                fields = {
                    "close": {"reports": list(incident.reports)},
                    "assign": {"staff": [other.name]},
                    "remove": {"staff": other.name, "last_accepted": []},
                    "update": {"lat": FAR[0], "lon": FAR[1]},
                    "merge": {"other": rng.choice(known).id},
                }
                device.act(verb, incident, **fields.get(verb, {}))
        for each in (who.device, other.device):
            assert essence(each.ledger) == essence(fold(each._directory.acts, each.replica.graph))
            most_settled = max(most_settled, len(each.ledger.incidents) - len(each.ledger.lively))
    assert most_settled > 2


def work_an_incident(person):
    incident = person.found()
    person("add_victim", **start("red"))
    person("close")
    return incident


@pytest.mark.long
@pytest.mark.timeout(1800)
def test_the_cost_of_an_act_at_the_2000th_incident(tmp_path):
    """Run with `-s`. The two devices take turns, so both meet the same load on the machine."""
    old, new = Person("chief", tmp_path / "old.db"), Person("deputy", tmp_path / "new.db")
    for _ in range(1990):
        work_an_incident(old)
    times = {old: [], new: []}
    for _ in range(11):
        for person, seconds in times.items():
            began = time.perf_counter()
            work_an_incident(person)
            person("alerts")
            seconds.append(time.perf_counter() - began)
    print(
        "\nms at the 2,000th, and at the first:",
        [round(1000 * statistics.median(e), 1) for e in times.values()],
    )
    old.replica.store.close()
    began = time.perf_counter()
    assert len(Person("chief", tmp_path / "old.db").device.ledger.incidents) == 2001
    print(f"opening the database: {time.perf_counter() - began:.2f} s")


def test_commands_share_a_stream_until_a_copy_is_put_back(tmp_path):
    def streams_after_a_command():
        person = Person("chief", tmp_path / "a" / "chief.db")
        with closing(person.replica.store):
            work_an_incident(person)
            return len(person.replica.graph.streams_of[DIRECTORY])

    assert [streams_after_a_command() for _ in range(3)] == [1, 1, 1]
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    assert streams_after_a_command() == 1
    shutil.copy2(tmp_path / "b" / "chief.db", tmp_path / "a")
    assert streams_after_a_command() == 2
    shutil.copytree(tmp_path / "b", tmp_path / "a", dirs_exist_ok=True)
    assert streams_after_a_command() == 2  # The copy's one, and a new one.


@pytest.mark.parametrize("table", ["entries", "writers", "private", None])
def test_a_responder_with_a_damaged_page_starts_and_keeps_its_unsent_records(tmp_path, table):
    chief, ann = Person("chief"), Person("ann", path := tmp_path / "ann.db")
    chief.found()
    chief("assign", staff=["ann"])
    meet(chief, ann)
    for _ in range(12):
        ann("add_victim", **start("red"))
    ann.replica.store.close()
    zero_page(path, root_page(path, table) if table else 1)
    ann = Person("ann", path)
    meet(chief, ann)
    assert (
        len(shown(Person("ann", path))) == len(shown(chief)) == 12
        and (tmp_path / "ann.db.damaged-1").exists()
    )


def later(person, days):
    person.replica.clock = lambda: clock.now() + days * DAY
    return person


def obeying(*people):
    return [erasure.obey(each.device, list(each.device.ledger.incidents.values())) for each in people]


def closed_incident(folder):
    chief, ann, ben = (Person(name, folder / name / "device.db") for name in ("chief", "ann", "ben"))
    incident = chief.found()
    chief("assign", staff=["ann", "ben"])
    meet(chief, ann, ben)
    ann("add_victim", note="Victim's words", **start("red"))
    ann("send", text="Whispered words", to="chief", attachment=to_text(PNG + bytes(20_000)))
    meet(chief, ann, ben)
    assert "Whispered words" in chief.texts()
    chief("close")
    meet(chief, ann, ben)
    return incident, chief, ann, ben


def test_an_erased_incident_leaves_nothing_to_open_and_does_not_come_back(tmp_path):
    incident, chief, ann, away = closed_incident(tmp_path)
    stored = [data[-40:] for _, data in chief.replica.store.chunks()]
    stored += [
        chief.replica.store.wire(each.hash)[-100:]
        for each in chief.replica.graph.logs[bytes.fromhex(incident)]
    ]
    assert holding(tmp_path, b"Whispered words") and all(holding(tmp_path, each) for each in stored)
    for who, days, reason in (ann, 31, "only a commander"), (chief, 29, "closed for 30 days"):
        with pytest.raises(InputError, match=reason):
            later(who, days)("erase", incident=incident)
    later(chief, 31)("erase", incident=incident)
    later(away, 31)
    chief.replica.logs.take([wire for _, wire in away.replica.store.entries()])
    assert shown(chief, incident) == {} != shown(away, incident)
    for each in (ann, away):
        carry(chief, each)
    assert obeying(ann, away) == [[], []]
    assert [name for each in (b"Whispered words", *stored) for name in holding(tmp_path, each)] == []
    with pytest.raises(InputError, match="has been erased"):
        chief("reopen", incident=incident)
    assert Person("ann", tmp_path / "ann" / "device.db")("list", everything=True)["incidents"][0]["erased"]


def test_a_commander_s_wrong_clock_erases_nobody_else_s_records(tmp_path):
    incident, chief, ann, _ = closed_incident(tmp_path)
    later(chief, 400)("erase", incident=incident)
    carry(chief, ann)
    assert len(obeying(ann)[0]) == 1 and [*shown(ann, incident).values()] == ["red"]


def test_a_backdated_close_erases_no_recent_record():
    chief, ann = later(Person("chief"), -100), Person("ann")
    incident = chief.found()
    chief("assign", staff=["ann"])
    carry(chief, ann)
    ann("add_victim", **start("red"))
    chief("close")
    later(chief, 0)("erase", incident=incident)
    carry(chief, ann)
    assert len(obeying(ann)[0]) == 1 and [*shown(ann, incident).values()] == ["red"]


@virtually
async def test_a_running_device_erases_when_it_next_syncs_and_dormant_logs_still_get_through():
    async with town(links("access:core"), {}, {"chief": "core", "medic": "access"}) as world:
        await asyncio.sleep(2)
        opened = []
        for _ in range(25):
            opened.append(
                (await world.ask("chief", "open", at=SCENE, kind="fire", risk=3, radius_m=300))["id"]
            )
            await world.ask("chief", "assign", staff=["medic"])
            await world.ask("chief", "add_victim", **start("red"))
            await world.ask("chief", "close")
        chief, medic = world._devices["chief"], world._devices["medic"]
        assert await until(
            lambda: all(medic.device.replica.graph.logs[bytes.fromhex(e)] for e in opened), 60, 1
        )
        await asyncio.sleep(30)
        assert chief.run("add_victim", {"incident": opened[1], **start("red")})
        assert await until(lambda: len(medic.run("victims", {"incident": opened[1]})["victims"]) == 2, 30, 1)
        for name in ("chief", "medic"):
            world.machine(name).clock_wrong_by = 31 * DAY
        await world.ask("chief", "erase", incident=opened[0])
        assert await until(lambda: medic.device.replica.erased == {bytes.fromhex(opened[0])}, 30, 1)
