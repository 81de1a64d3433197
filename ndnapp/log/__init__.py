"""Replicated logs: signed, hash-linked, encrypted named Data under State Vector Sync."""

__all__: list[str] = []
