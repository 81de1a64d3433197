"""Public warnings: CAP alerts, signed by an office and carried by COPSS. See docs/formats.md."""

__all__: list[str] = []
