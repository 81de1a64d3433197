"""Whole deployments on one machine: the demo, replays, failure drills and benchmarks."""

__all__: list[str] = []
