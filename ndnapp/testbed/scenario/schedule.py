"""A scenario: a network, who is where, and what people and faults do when."""

import asyncio
from collections.abc import AsyncIterator, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import networkx as nx

from ndnapp.base import clock
from ndnapp.copss.agent import Reach
from ndnapp.emulator.air import Waveform
from ndnapp.emulator.shaping import Shape
from ndnapp.emulator.topology import Topology
from ndnapp.net.names import name_of

_SLOW_RATE = 50_000
Argument: TypeAlias = str | float | bool


class Step(NamedTuple):
    """`verb` is a method of Callers, Dispatchers, Staff, Warners, Players or Faults, and `arguments` are its own."""

    at: float  # Seconds after the network has first settled.
    verb: str
    arguments: tuple[Argument, ...]

    def __str__(self) -> str:
        return " ".join(map(str, (self.verb, *self.arguments)))


def step(at: float, verb: str, *arguments: Argument) -> Step:
    return Step(round(at, 3), verb, arguments)


async def when_due(steps: Iterable[Step], began_at: float) -> AsyncIterator[Step]:
    for each in sorted(steps, key=lambda each: each.at):
        await asyncio.sleep(began_at + each.at - clock.steady())
        yield each


def standby_of(office: str) -> str:
    return f"{office}-standby"


def office_of(program: str) -> str:
    """Any other program keeps its name."""
    return program.removesuffix(standby_of(""))


@dataclass(frozen=True)
class Schedule:
    seed: int
    links: Mapping[
        tuple[str, str], Shape
    ]  # A host that is named in keys.NODES has an agent. Others are routers.
    offices: Mapping[str, str]  # Of keys.OFFICES, each with its host.
    steps: Sequence[Step]
    staff: Mapping[str, str] = field(default_factory=dict)  # Of keys.STAFF, each with its host.
    settle_s: float = 120  # After the last step, for every promise to come true.
    answer_within_s: float | None = None  # A further promise, for each call.
    is_calm: bool = False  # Nothing goes wrong and the links are fast, so more is demanded.
    standbys: Mapping[str, str] = field(
        default_factory=dict
    )  # Offices, each with the host of its second machine.
    in_earshot: Sequence[tuple[str, str]] = ()  # Nodes with radios, which all share one channel.
    waveform: Waveform = field(default_factory=Waveform)

    @property
    def machines(self) -> dict[str, str]:
        """Each program that runs an office, with its host."""
        return {**self.offices, **{standby_of(office): host for office, host in self.standbys.items()}}

    @property
    def stations(self) -> list[str]:
        return list(dict.fromkeys(each for pair in self.in_earshot for each in pair))

    @property
    def has_slow_link(self) -> bool:
        return any(each.rate and each.rate <= _SLOW_RATE for each in self.links.values())

    @property
    def has_pages(self) -> bool:
        return any(each.verb == "call" and "page" in each.arguments[5:] for each in self.steps)

    @property
    def topology(self) -> Topology:
        graph: Topology = nx.Graph()
        for ends, shape in self.links.items():
            graph.add_edge(*ends, cost=1, shape=shape, seed=f"{self.seed} {ends}")
        graph.add_nodes_from(self.stations)
        return graph

    def reach(self, nodes: Sequence[str]) -> dict[str, Reach]:
        """Each node names the earlier ones from which only routers part it."""
        graph = self.topology
        routers = [each for each in graph if each not in nodes]

        def is_beyond_routers(a: str, b: str) -> bool:
            return not graph.has_edge(a, b) and nx.has_path(graph.subgraph([a, b, *routers]), a, b)

        return {
            node: Reach(
                name_of("ndn", node), [name_of("ndn", n) for n in nodes[:at] if is_beyond_routers(node, n)]
            )
            if routers
            else Reach()
            for at, node in enumerate(nodes)
        }

    def lines(self) -> Iterator[str]:
        yield from (f"link {a}:{b}: {shape}" for (a, b), shape in self.links.items())
        yield from (f"radio {a}:{b}: {self.waveform}" for a, b in self.in_earshot)
        yield from (f"{name} is at {host}" for name, host in {**self.machines, **self.staff}.items())
        yield from (f"{each.at:7.2f} {each}" for each in self.steps)


def links(written: str, shape: Shape | None = None) -> dict[tuple[str, str], Shape]:
    """From `a:b b:c`."""
    return {(a, b): shape or Shape() for a, _, b in (each.partition(":") for each in written.split())}
