"""The long-running program on a responder's device, and the commands that it serves."""

__all__: list[str] = []
