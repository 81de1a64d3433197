"""Triage protocols, victims' records and their tags. See docs/triage.md."""

__all__: list[str] = []
