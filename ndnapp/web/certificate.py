"""A server's HTTPS certificate, which is read again whenever its file changes."""

import asyncio
import logging
import ssl
from pathlib import Path
from typing import NoReturn

from cryptography import x509

from ndnapp.base import clock
from ndnapp.base.errors import InputError
from ndnapp.base.storage import read_bytes
from ndnapp.kgc.web_authority import is_local

log = logging.getLogger(__name__)
_LOOK_SECONDS = 5


class ServerCertificate:
    def __init__(self, path: Path) -> None:
        self._path, self._pem = path, b""
        self._load()
        self.context = self._newest
        self.context.sni_callback = self._use_newest

    def _use_newest(self, connection: ssl.SSLSocket | ssl.SSLObject, *_: object) -> None:
        connection.context = self._newest

    def _load(self) -> bool:
        """Whether it has changed. Raises InputError, and then goes on with what it had."""
        if (pem := read_bytes(self._path, "the certificate", 1 << 20)) == self._pem:
            return False
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        try:
            context.load_cert_chain(self._path, password=b"")
            certificate = x509.load_pem_x509_certificate(pem)
            names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName)
        except (OSError, ValueError, x509.ExtensionNotFound):
            raise InputError(
                f"{self._path} must hold a key and its certificate; see `ndnapp kgc https`"
            ) from None
        self._pem, self._newest, self._certificate = pem, context, certificate
        self.names = [str(each.value).lower() for each in names.value]
        self.expires_at = certificate.not_valid_after_utc.timestamp()
        return True

    async def keep_fresh(self) -> NoReturn:
        complaint = ""
        while True:
            await asyncio.sleep(_LOOK_SECONDS)
            try:
                if self._load():
                    log.info("now serving the certificate that lasts until %s", clock.day_of(self.expires_at))
                complaint = ""
            except InputError as error:
                if complaint != (complaint := str(error)):
                    log.warning("%s. The certificate before it stays in use.", error)

    def covers(self, host: str) -> bool:
        return host in self.names or f"*.{host.partition('.')[2]}" in self.names

    @property
    def is_public(self) -> bool:
        """Whether a stranger's phone takes it today. No public authority may certify a local name or address."""
        certificate = self._certificate
        is_in_date = certificate.not_valid_before_utc.timestamp() <= clock.now() <= self.expires_at
        return is_in_date and certificate.issuer != certificate.subject and not any(map(is_local, self.names))
