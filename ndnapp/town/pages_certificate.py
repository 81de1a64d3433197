"""The certificate with which a site serves phones."""

from pathlib import Path

from ndnapp.base.errors import InputError
from ndnapp.base.storage import read_bytes, write_atomically
from ndnapp.kgc import web_authority
from ndnapp.kgc.centre import DEFAULT_DAYS, Centre
from ndnapp.web.certificate import ServerCertificate

AUTHORITY = "authority.crt"


def given_certificate(path: Path, web_name: str) -> bytes:
    if not (found := ServerCertificate(path)).covers(web_name):
        raise InputError(f"{path} is for {', '.join(found.names)}, and not for {web_name}")
    return read_bytes(path, "the certificate", 1 << 20)


def own_certificate(centre: Centre, web_name: str, folder: Path) -> bytes:
    """The town's authority may not vouch for a public name, so that has a stand-in until its own comes."""
    if not web_authority.is_local(web_name):
        return web_authority.stand_in(web_name)
    authority = centre.web_authority()
    write_atomically(folder / AUTHORITY, web_authority.public_part(authority), 0o644)
    return web_authority.certify_server(authority, [web_name, "localhost"], DEFAULT_DAYS)
