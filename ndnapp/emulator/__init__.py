"""An embedded forwarder, and a launcher that starts a whole topology on it or on NFD."""

__all__: list[str] = []
