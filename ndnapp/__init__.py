"""Emergency communication over Named Data Networking."""

from ndnapp.errors import NdnappError

__all__ = ["NdnappError"]
