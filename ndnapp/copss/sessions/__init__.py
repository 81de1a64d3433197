"""Links that cross other people's routers: sealed sessions, addressed by a node's routable prefix."""
