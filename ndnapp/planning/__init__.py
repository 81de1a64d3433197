"""Routes to victims, and victims' medical posts. No network, files or clock. See docs/planning.md."""

__all__: list[str] = []
