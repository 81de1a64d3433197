"""Publish and subscribe over stock NFD. See docs/library.md and docs/protocol.md."""

from ndnapp.copss.pubsub import PubSub

__all__ = ["PubSub"]
