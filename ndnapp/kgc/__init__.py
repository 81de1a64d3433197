"""The key generation centre, and the files that it issues."""

from typing import TYPE_CHECKING

from ndnapp.exports import lazy

if TYPE_CHECKING:
    from ndnapp.kgc.bundle import Bundle

__all__ = ["Bundle"]
__getattr__ = lazy(__name__, Bundle="bundle")
