"""Incidents: a contract that every replica works out alike from the same entries. See docs/incidents.md."""

__all__: list[str] = []
