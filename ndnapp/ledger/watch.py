"""Which incidents need another look, so that those which ended long ago cost nothing."""

from collections.abc import Iterable

from ndnapp.ledger.device import Device
from ndnapp.ledger.incident import Incident


class Watch:
    def __init__(self, device: Device) -> None:
        self._device, self._reports = device, dict.fromkeys(device.ledger.incidents)
        device.watchers.append(self._note)
        device.replica.listeners.append(lambda entries: self._note(each.stream.log.hex() for each in entries))

    def _note(self, reports: Iterable[str]) -> None:
        self._reports.update(dict.fromkeys(reports))

    def again(self, incident: Incident) -> None:
        """Give it next time too."""
        self._note([incident.id])

    def due(self) -> list[Incident]:
        """All that are going on, and any other that may have changed since the last call. The first gives all."""
        ledger = self._device.ledger
        found = {each.id: each for each in filter(None, map(ledger.by_report.get, self._reports))}
        self._reports = {}
        return list(
            (found | {key: each for key, each in ledger.lively.items() if not each.ended_by}).values()
        )
