"""The ledger of a replica, folded again whenever its directory has grown."""

from collections.abc import Callable

from ndnapp.ledger.fields import Fields
from ndnapp.ledger.fold import Ledger, fold
from ndnapp.ledger.incident import Act, Staff
from ndnapp.log.entry import DIRECTORY
from ndnapp.log.replica import Replica


class Directory:
    def __init__(self, replica: Replica, on_act: Callable[[Act], None] = lambda _: None) -> None:
        self._replica, self._on_act = replica, on_act
        self.acts: list[Act] = []
        self._ledger = fold([], replica.graph)

    @property
    def ledger(self) -> Ledger:
        if new := self._replica.graph.logs[DIRECTORY][len(self.acts) :]:
            for entry in new:
                self.acts.append(
                    Act(entry, Staff.of(self._replica.author(entry)), Fields.decode(entry.payload))
                )
                self._on_act(self.acts[-1])
            self._ledger = fold(self.acts, self._replica.graph)
        return self._ledger
