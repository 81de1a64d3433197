"""The embedded forwarder's faces."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field


@dataclass(eq=False)
class Face:
    id: int
    uri: str
    local: bool
    transmit: Callable[[bytes], bool]
    close: Callable[[], object] = lambda: None
    permanent: bool = False
    mtu: int | None = None
    local_fields: bool = False
    counters: Counter[str] = field(default_factory=Counter)
