"""Knowing that a town works: each site's signed report, its daily practice call, and the board that shows them."""

__all__: list[str] = []
