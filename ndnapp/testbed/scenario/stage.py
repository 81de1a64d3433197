"""What a scenario runs on. The simulator is one stage, and real processes are another."""

import asyncio
import logging
import subprocess
from abc import ABC, abstractmethod
from collections.abc import Callable, Coroutine, Mapping
from contextvars import Context, copy_context
from pathlib import Path
from typing import Any, Protocol, TypeAlias, TypeVar

from ndnapp.base.errors import NdnappError
from ndnapp.base.tasks import Service
from ndnapp.base.typed import Json
from ndnapp.emulator.network import Network
from ndnapp.emulator.shaping import Link
from ndnapp.testbed.scenario.checker.story import CallStory, PhoneScreen
from ndnapp.testbed.scenario.keys import ENROLLED, NODES, Keys
from ndnapp.testbed.scenario.schedule import Schedule, office_of

T = TypeVar("T")
Main: TypeAlias = Callable[[], Coroutine[Any, Any, None]]
log = logging.getLogger(__name__)


class CannotAct(NdnappError):
    """A step that makes no sense as things stand, such as writing on a phone that is off. Nothing refused it."""


class Killable(Protocol):
    @property
    def running(self) -> bool: ...

    def start(self) -> None: ...

    def kill(self) -> None: ...


class Page(Protocol):
    async def run(self, node: str, call: CallStory, on_screen: Callable[[PhoneScreen], bool]) -> None:
        """Load it, and keep it open until `on_screen` gives True. It keeps its call from one load to the next."""

    def write(self, body: bytes, is_photo: bool) -> None: ...


class Program:
    """One that runs in this process."""

    def __init__(self, main: Main, spawn: Callable[[Coroutine[Any, Any, None]], asyncio.Task[None]]) -> None:
        self._main, self._spawn = main, spawn
        self._task: asyncio.Task[None] | None = None

    @property
    def running(self) -> bool:
        return self._task is not None and not self._task.done()

    def _new_context(self) -> Context:
        return copy_context()

    def start(self) -> None:
        self._context = self._new_context()
        self._task = self._context.run(self._spawn, self._main())

    def kill(self) -> None:
        if self._task:
            self._task.cancel()
        self._task = None

    def do(self, action: Callable[[], T]) -> T:
        """As the program itself, with its clock and its disk."""
        return self._context.copy().run(action)


class ForwarderProgram:
    """A host's forwarder, in any kind of network."""

    def __init__(
        self, network: Network, host: str, spawn: Callable[[Coroutine[Any, Any, None]], object]
    ) -> None:
        self._network, self._host, self._spawn = network, host, spawn

    @property
    def running(self) -> bool:
        return self._network.is_up(self._host)

    def start(self) -> None:
        self._spawn(self._network.restart_forwarder(self._host))

    def kill(self) -> None:
        self._network.kill_forwarder(self._host)


class Stage(Service, ABC):
    calm_s: float  # How long the promises must have held before they are believed.
    watch_s: float | None = None  # How often to read the dispatchers' screens while the steps are taken.
    folder: Path

    def __init__(self, schedule: Schedule, keys: Keys) -> None:
        super().__init__()
        self.schedule, self.keys = schedule, keys
        self.nodes = [each for each in NODES if each in schedule.topology]
        self.reach = schedule.reach(self.nodes)
        # Nodes, offices, staff and callers by their names, and forwarders as "HOST forwarder".
        self.programs: dict[str, Killable] = {}
        self.eras: dict[str, str] = {}

    def bundle(self, name: str) -> Path:
        return self.keys.bundle(office_of(name), self.eras.get(name, ENROLLED))

    def database(self, name: str) -> Path:
        return self.folder / f"{name}.db"

    def program(self, name: str, main: Main) -> Program:
        self.programs[name] = program = Program(main, self._tasks.spawn)
        return program

    def tables(self) -> Mapping[str, Mapping[str, int]]:
        """The sizes that should fall to nothing, where the stage can see them."""
        return {}

    def disk(self, name: str) -> bytes:
        """All that a program has written, with its write-ahead logs."""
        files = sorted(self.folder.glob(f"{self.database(name).name}*"))
        # By another process: closing a descriptor here would drop this one's locks on the database.
        return subprocess.run(["cat", *files], stdin=subprocess.DEVNULL, capture_output=True).stdout

    def has_key_of(self, name: str, record: str) -> bool:
        """Whether that responder's device could open it, where the stage can see the keys."""
        return False

    def page(self, caller: str) -> "Page | None":
        """The caller's page in that caller's browser, where the stage can run one."""
        return None

    async def at_machine_of(self, name: str, work: Coroutine[Any, Any, T]) -> T:
        """As a command that is typed there, with that machine's clock."""
        return await work

    @abstractmethod
    def overheard(self) -> Mapping[str, bytes]:
        """What has crossed each link."""

    @abstractmethod
    def transport(self, host: str) -> str: ...

    @abstractmethod
    def link(self, a: str, b: str) -> Link: ...

    @abstractmethod
    async def status(self, node: str) -> Json:
        """Raises CannotAct if it is not running, as `ask` does."""

    @abstractmethod
    async def ask(self, name: str, command: str, /, **fields: Any) -> Json: ...

    @abstractmethod
    def flood(self, host: str, seconds: float) -> None: ...
