"""Tracing the tree: a signed probe goes the way of a call, and each node seals what it measured for the asker."""
