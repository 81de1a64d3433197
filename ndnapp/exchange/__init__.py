"""Readers for what people bring: typed locations, tables and boundary files."""

__all__: list[str] = []
