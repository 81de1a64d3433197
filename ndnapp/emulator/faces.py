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
    close: Callable[[], None] = lambda: None
    permanent: bool = False
    local_fields: bool = False
    counters: Counter[str] = field(default_factory=Counter)
