"""Devices with no network, whose entries a test carries by hand."""

import functools
import tempfile
from contextlib import asynccontextmanager, closing
from pathlib import Path

from ndnapp.kgc import Bundle
from ndnapp.kgc.centre import Centre, Recruit, Terms
from ndnapp.log.store import LogStore
from ndnapp.responder.commands.by_name import Commands
from ndnapp.testbed.crew import Crew, Post
from ndnapp.testbed.samples import START_ANSWERS
from tests.support import network_of

SCENE, NEXT_DOOR, FAR = [34.49, 135.31], [34.493, 135.312], [34.7, 135.5]
RECRUITS = [
    Recruit("chief", "commander", "fire"),
    Recruit("deputy", "commander", "fire"),
    Recruit("ann", "paramedic", "ambulance"),
    Recruit("ben", "rescuer", "ambulance"),
    Recruit("doc", "doctor", "hospital"),
    Recruit("cop", "police", "police"),
    Recruit("bearers", "stretcher", "fire"),
]


@functools.cache
def bundles():
    with tempfile.TemporaryDirectory() as folder, closing(Centre.create(Path(folder))) as centre:
        return {m.name: Bundle.load(centre.bundle_path(m)) for m in centre.enrol_staff(RECRUITS, Terms())}


class Person(Commands):
    def __init__(self, name, path=None, bundle=None):
        super().__init__(bundle or bundles()[name], LogStore(path))
        self.name, self.replica = name, self.device.replica
        self.device.announce()

    def __call__(self, command, **arguments):
        return self.run(command, arguments)

    def found(self, at=SCENE, kind="fire", **more):
        return self("open", at=at, kind=kind, risk=3, radius_m=300, **more)["id"]

    def texts(self):
        return [each["text"] for each in self("messages", mark_read=False)["messages"]]


def carry(source, target):
    for device, chain in source.replica.store.writers().items():
        target.replica.logs.add_writer(device, chain)
    for chunk in source.replica.store.chunks():
        target.replica.store.add_chunk(*chunk)
    target.replica.logs.take(
        [wire for name, wire in source.replica.store.entries() if name not in target.replica.graph.held]
    )


def meet(*people):
    """Exchange entries and keys until all hold the same."""
    for _ in range(3):
        for person in people[1:]:
            carry(person, people[0])
        for person in people[1:]:
            carry(people[0], person)
        for person in people:
            person.device.share_staff_key()
            for incident in [each.id for each in person.device.once_mine()]:
                person.device.expel(person.device.incident(incident))
                person.device.share_keys(person.device.incident(incident))


def shown(person, incident=None):
    return {each["id"]: each["category"] for each in person("victims", incident=incident)["victims"]}


def alerted(person):
    """By kind, without those of arriving."""
    return {
        each["kind"]: each
        for each in person("alerts")["alerts"]
        if each["kind"] not in ("assigned", "ratify")
    }


def team(*names):
    """The first founds an incident and assigns the others."""
    people = list(map(Person, names))
    people[0].found()
    people[0]("assign", staff=list(names[1:]))
    meet(*people)
    return people


@asynccontextmanager
async def crew_of(forwarder, links, **staff):
    async with (
        network_of(forwarder, links) as network,
        Crew(network, {name: Post(node) for name, node in staff.items()}) as crew,
    ):
        yield crew


def start(category):
    return {"protocol": "start", "answers": START_ANSWERS[category]}
