"""What a device does unasked: follow its incidents, pass on keys, acknowledge messages, sign checkpoints."""

import asyncio
from collections.abc import Callable, Hashable
from contextlib import suppress

from ndnapp.base import chance, clock
from ndnapp.base.errors import DecodeError
from ndnapp.base.tasks import Service, nap
from ndnapp.chat.messages import Chat
from ndnapp.ledger import checkpoints, erasure
from ndnapp.ledger.device import Device
from ndnapp.ledger.incident import Incident, State
from ndnapp.ledger.key_delivery import fetch_key
from ndnapp.ledger.watch import Watch
from ndnapp.log.entry import DIRECTORY
from ndnapp.net.connection import NoAnswer
from ndnapp.responder.uplink import Uplink

_SHORTEST_GAP_SECONDS, _ENDED_AT_ONCE = 0.1, 20
_CHECKPOINT_SECONDS, _CATCH_UP_SECONDS = 60, 120
_KEY_PATIENCE_SECONDS, _KEY_RETRY_SECONDS = 24, 180


class Duties(Service):
    def __init__(self, device: Device, chat: Chat, uplink: Uplink, on_change: Callable[[], None]) -> None:
        super().__init__(uplink.counters)
        self._device, self._chat, self._uplink, self._on_change = device, chat, uplink, on_change
        self._changed, self._key_wanted = asyncio.Event(), asyncio.Event()
        self._due: dict[Hashable, float] = {}
        self._chat_seen: dict[str, Hashable] = {}
        self._asked_for: set[str] = set()
        self._watch = Watch(device)

    async def _start(self) -> None:
        self._device.announce()
        self._device.replica.listeners.append(lambda _: self._changed.set())
        self._tasks.keep_running(self._attend)
        self._tasks.keep_running(self._fetch_keys)
        self._tasks.keep_running(self._propose_checkpoints)

    async def _attend(self) -> None:
        while True:
            due = self._watch.due()
            try:
                await self._attend_to_all(due)
            except BaseException:
                for each in due:
                    self._watch.again(each)
                raise
            self._on_change()
            await asyncio.sleep(_SHORTEST_GAP_SECONDS)
            await nap(self._changed, 0.2 if self._due else 60)

    async def _attend_to_all(self, due: list[Incident]) -> None:
        device, replication = self._device, self._uplink.replication
        for each in erasure.obey(device, due):
            self._watch.again(each)
        for log in (log for each in due if erasure.is_erased(device, each) for log in each.logs):
            await replication.unfollow(log)
        ours = [e for e in due if device.me.name in e.served and not erasure.is_erased(device, e)]
        for incident in sorted(ours, key=lambda each: each.ended_by.depth if each.ended_by else 0):
            for log in incident.logs:
                await replication.follow(log, idle=incident.state == State.INACTIVE)
        self._pass_on_notices()
        # After a start, all are due. Those that are going on come first, and the rest must not hold them up.
        ours.sort(key=lambda each: (bool(each.ended_by), -each.reports[each.id].act.entry.depth))
        at_once = sum(not each.ended_by for each in ours) + _ENDED_AT_ONCE
        for incident in ours[:at_once]:
            self._attend_to(incident.id)
        for incident in ours[at_once:]:
            self._watch.again(incident)
            self._changed.set()
        for job in self._due:
            if isinstance(job, tuple):
                self._watch.again(device.incident(job[0]))

    def _pass_on_notices(self) -> None:
        device = self._device
        if self._is_our_turn("staff key", device.staff_key_owed() or device.withdrawals.untold(), None):
            device.share_staff_key()

    def _is_our_turn(
        self, job: Hashable, needed: object, incident: Incident | None, may_wait: bool = False
    ) -> bool:
        """One member's doing it is enough. Each waits a random while, and usually finds it done."""
        if not needed:
            self._due.pop(job, None)
            return False
        spread = 0.05 * len(incident.members) if incident else 2
        wait = (
            0
            if incident and incident.generator.name == self._device.me.name
            else chance.source().uniform(0.3, 0.5 + spread)
        )
        due = self._due.setdefault(job, clock.steady() + wait) + _CATCH_UP_SECONDS * may_wait
        return clock.steady() >= due and bool(self._due.pop(job))

    def _attend_to(self, incident_id: str) -> None:
        device = self._device
        incident = device.incident(incident_id)
        if self._is_our_turn((incident.id, "keys"), device.keys_owed(incident), incident):
            device.share_keys(incident)
            incident = device.incident(incident_id)
        if device.me.name not in incident.members or device.is_revoked:
            return
        # What we have not yet fetched would count as written too late.
        is_informed = not any(map(self._uplink.replication.is_behind, (DIRECTORY, *incident.logs)))
        if self._is_our_turn((incident.id, "expel"), device.to_expel(incident), incident, not is_informed):
            device.expel(incident)
            incident = device.incident(incident_id)
        records = device.records(incident)
        seen = (
            records,
            len(records.of_kind["chat"]) + len(records.of_kind["broadcast"]),
            len(device.keyring.identities),
        )
        if self._chat_seen.get(incident.id) != seen:
            self._chat.acknowledge(incident, read=False)
            self._chat_seen[incident.id] = seen
        incident = device.incident(incident_id)
        if self._is_our_turn((incident.id, "cosign"), checkpoints.awaiting_us(device, incident), incident):
            checkpoints.cosign(device, incident)
        if self._lacking_key(incident) not in (None, *self._asked_for):
            self._key_wanted.set()

    def _lacking_key(self, incident: Incident) -> str | None:
        """The report whose identity we should hold: the one that we have told others of, or else the first."""
        told = incident.keyed.get(self._device.me.name)
        if told:
            return None if told in self._device.keyring.identities else told
        return None if incident.state == State.INACTIVE or self._device.me.is_guest else incident.id

    async def _fetch_keys(self) -> None:
        device, pause = self._device, 0.5
        while True:
            await self._uplink.connection.ready()
            for report in filter(None, map(self._lacking_key, device.mine())):
                if report not in self._asked_for:
                    self._asked_for.add(report)
                    pause = 0.5
                with suppress(NoAnswer, DecodeError):
                    patience = min(max(pause, 1), _KEY_PATIENCE_SECONDS)  # The way may be slow.
                    key = await fetch_key(self._uplink.connection, device, report, patience)
                    device.keyring.keep_identity(report, key)
                    incident = device.incident(report)
                    if device.me.name in incident.members and device.me.name not in incident.keyed:
                        device.announce_key(report)
                    self._changed.set()
            await nap(self._key_wanted, pause)
            pause = min(2 * pause, _KEY_RETRY_SECONDS)

    async def _propose_checkpoints(self) -> None:
        while True:
            # So that the whole incident proposes about one a minute.
            crowd = max((len(each.members) for each in self._device.recent()), default=1)
            await asyncio.sleep(_CHECKPOINT_SECONDS * crowd * chance.source().uniform(0.1, 1.9))
            for incident in self._device.recent():
                if not incident.erased_by and checkpoints.needs_checkpoint(self._device, incident):
                    checkpoints.propose(self._device, incident)
