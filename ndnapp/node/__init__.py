"""A node as a whole, as the command, the demo, drills and the simulator all run it."""

__all__: list[str] = []
