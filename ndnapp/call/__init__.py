"""Emergency calls: the caller, the carrier and the office. See docs/protocol.md."""

__all__: list[str] = []
