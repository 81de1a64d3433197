"""Errors whose message is fit to show to a user."""

import logging
import traceback
from typing import Self


class NdnappError(Exception):
    """Base of every error that ndnapp raises on purpose. Pages choose their own words by its `code`."""

    code = "failed"

    def __init__(self, *message: object, code: str = "", **values: str | float) -> None:
        super().__init__(*message)
        self.code, self.values = code or self.code, values


class InputError(NdnappError, ValueError):
    """What the user gave cannot be used."""

    code = "invalid"


class DecodeError(InputError):
    """Bytes from a file or a peer are not what they claim to be."""


class ServerFault(NdnappError):
    """A bug, or a failure of the machine, in whatever served a request. Asking again may work."""

    code = "server_fault"

    @classmethod
    def logged(cls, log: logging.Logger, what: str, error: Exception) -> Self:
        """The log gets where it happened. The error's own words may hold a caller's, so only `-v` shows them."""
        place = traceback.extract_tb(error.__traceback__)[-1]
        log.error("%s failed with %s in %s, line %s", what, type(error).__name__, place.name, place.lineno)
        log.debug("its traceback", exc_info=error)
        return cls(f"the server failed with {type(error).__name__}; try again")
