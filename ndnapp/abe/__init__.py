"""Attribute-hiding key-policy attribute-based encryption on BLS12-381. See docs/library.md."""

from ndnapp.abe.ciphertext import Ciphertext, encrypt
from ndnapp.abe.keys import MasterKey, PublicKey
from ndnapp.abe.schema import Number, Schema
from ndnapp.abe.search import Trapdoor
from ndnapp.abe.secret_key import SecretKey

__all__ = ["Ciphertext", "MasterKey", "Number", "PublicKey", "Schema", "SecretKey", "Trapdoor", "encrypt"]
