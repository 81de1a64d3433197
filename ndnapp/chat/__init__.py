"""Signcrypted chat, presence and beacons. See docs/incidents.md."""

__all__: list[str] = []
