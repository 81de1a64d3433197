"""The ledger of a replica, folded again whenever its directory has grown."""

from collections.abc import Callable, Iterable, Mapping

from ndnapp.base.errors import InputError
from ndnapp.ledger.fields import Fields
from ndnapp.ledger.fold import Folder, Ledger
from ndnapp.ledger.incident import Act, Staff
from ndnapp.ledger.settled import Settled
from ndnapp.ledger.withdrawals import Withdrawals
from ndnapp.log.entry import DIRECTORY, HASH_BYTES, Entry, Stream
from ndnapp.log.replica import Replica

DUTY = "duty"


class Directory:
    def __init__(
        self, replica: Replica, withdrawals: Withdrawals, on_act: Callable[[Act], None] = lambda _: None
    ) -> None:
        self._replica, self._withdrawals, self._on_act = replica, withdrawals, on_act
        self.acts: list[Act] = []
        self.duty_notes: list[Act] = []
        self._read_so_far = 0
        self._locked: list[Entry] = []
        self._folder, self._settled = Folder(replica.graph), Settled()
        self._lively: list[Act] = []
        self._authors: set[Staff] = set()
        self._staff: dict[bytes, Staff] = {}  # By device.
        self.watchers: list[
            Callable[[Iterable[str]], None]
        ] = []  # Told which incidents each fold has made anew.
        self._ledger = self._folder.fold([], withdrawals.withdrawn)

    @property
    def ledger(self) -> Ledger:
        if new := self._replica.graph.logs[DIRECTORY][self._read_so_far :]:
            self._read_so_far += len(new)
            held, known = self._withdrawals.keys_held, len(self.acts)
            self._locked += self._read(new)
            if has_new_key := held != self._withdrawals.keys_held:
                self._locked = self._read(self._locked)
                self._folder = Folder(self._replica.graph)  # What it had judged, it judged without those.
            if has_new_key or self.acts[known:] or self._withdrawals.withdrawn is not self._ledger.withdrawn:
                self._fold(self.acts[known:], afresh=has_new_key)
        return self._ledger

    def _fold(self, new: list[Act], afresh: bool) -> None:
        withdrawn, authors = self._withdrawals.withdrawn, {each.author for each in new}
        afresh = afresh or not authors <= self._authors or any(map(self._settled.is_disturbed_by, new))
        self._authors |= authors
        acts = [*self._lively, *new]
        lively = None if afresh else self._folder.fold(acts, withdrawn, self.acts)
        if not lively or not self._settled.holds_with(acts, lively):
            self._settled, acts = Settled(), self.acts
            lively = self._folder.fold(acts, withdrawn)
        self._ledger = self._settled.joined_with(lively)
        self._lively = self._settled.take_from(acts, lively)
        for each in self.watchers:
            each(lively.incidents)

    def _read(self, entries: list[Entry]) -> list[Entry]:
        """Returns those whose key has not come."""
        locked = []
        for entry in entries:
            if (payload := self._withdrawals.unseal(entry)) is None:
                locked.append(entry)
                continue
            if (device := entry.stream.device) not in self._staff:
                self._staff[device] = Staff.of(self._replica.author(entry))
            act = Act(entry, self._staff[device], Fields.decode(payload))
            if act.verb == DUTY:  # There are many, and each would slow every later fold.
                self.duty_notes.append(act)
            elif act.author.role != "keygen":
                self.acts.append(act)
            self._withdrawals.take(act)
            self._on_act(act)
        return locked

    def objection(self, author: Staff, fields: Mapping[str, object]) -> InputError | None:
        """Why the contract would refuse this act, if we wrote it now."""
        _, graph = self.ledger, self._replica.graph
        stream, parents = Stream(DIRECTORY, self._replica.device, 0), tuple(graph.heads[DIRECTORY])
        trial = Entry(b"\xff" * HASH_BYTES, stream, 1, parents, 0, b"", b"", b"", 1 << 62)
        act = Act(trial, author, Fields(fields))
        acts = self.acts if self._settled.is_disturbed_by(act) else self._lively
        after = self._folder.fold([*acts, act], self._withdrawals.withdrawn, self.acts)
        if reason := after.refused.get(trial.hash):
            return after.objections.get(trial.hash) or InputError(reason, code="not_a_member")
        return None
