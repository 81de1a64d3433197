"""A responder's device, on the network."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

from ndnapp.base.locks import SERVICE_PATIENCE_SECONDS, exclusive
from ndnapp.base.tasks import Service
from ndnapp.credentials.bundle import Bundle
from ndnapp.credentials.files import SITE_BUNDLE
from ndnapp.log.logs import Logs
from ndnapp.log.store import LogStore
from ndnapp.responder.alerts import Alert
from ndnapp.responder.commands import incidents
from ndnapp.responder.commands.by_name import Commands
from ndnapp.responder.duties import Duties
from ndnapp.responder.retention import keep_erasing
from ndnapp.responder.uplink import Uplink
from ndnapp.triage.lookup import VICTIMS, Lookup
from ndnapp.warning.watcher import Watcher


@contextmanager
def opened(bundle: Path, database: Path, patience: float = SERVICE_PATIENCE_SECONDS) -> Iterator[Commands]:
    loaded = Bundle.load(bundle, "staff")
    with exclusive(database, patience), closing(LogStore(database)) as store:
        if patience:  # A service reads its file through. A command would take too long.
            store.check()
        is_a_site_s = database.with_suffix(".keys").name == SITE_BUNDLE  # Even before the site has first run.
        trust, staff_key = loaded.public.new_trust(), loaded.secret("staff_key")
        yield Commands(loaded, Logs(store, trust, staff_key) if is_a_site_s else store)


class Responder(Service):
    def __init__(
        self,
        commands: Commands,
        uplink: Uplink,
        on_alert: Callable[[Alert], None] | None = None,
        retention_days: float | None = None,
    ) -> None:
        super().__init__(uplink.counters)
        self.commands, self.device, self._uplink, self._on_alert = commands, commands.device, uplink, on_alert
        self._alerted: set[str] = set()
        self._retention_days = retention_days

    async def _start(self) -> None:
        await self._cleanup.enter_async_context(self._uplink)
        await self._cleanup.enter_async_context(
            Duties(self.device, self.commands.chat, self._uplink, self.raise_alerts)
        )
        if self._retention_days:
            self._tasks.keep_running(partial(keep_erasing, self.device, self._retention_days))
        watcher = Watcher(self._uplink.connection, self.device.replica.credentials.trust, self._on_warnings)
        self.commands.warnings = (await self._cleanup.enter_async_context(watcher)).board
        self.commands.near = self._uplink.beacons.near
        self.commands.call_roll = self._uplink.beacons.call_roll
        self.commands.hears_strangers = self._uplink.beacons.hears_strangers
        self.commands.lookup = Lookup.over(self._uplink.connection, self.commands.casebook)
        self._uplink.connection.handle(VICTIMS, self.commands.lookup.answer)

    def _on_warnings(self, _: bool) -> None:
        if self.commands.warnings.parts:
            self.raise_alerts()

    def raise_alerts(self) -> None:
        if not self._on_alert:
            return
        for alert in incidents.alerts(self.commands)["alerts"]:
            if alert["id"] not in self._alerted:
                self._alerted.add(alert["id"])
                self._on_alert(alert)
