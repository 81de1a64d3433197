"""Identity-based signcryption, to one recipient or many. See docs/library.md."""

from ndnapp.ibsc.keys import Generator, Parameters, PrivateKey
from ndnapp.ibsc.signcryption import Opened, signcrypt, unsigncrypt

__all__ = ["Generator", "Opened", "Parameters", "PrivateKey", "signcrypt", "unsigncrypt"]
