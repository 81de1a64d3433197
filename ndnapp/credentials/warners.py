"""The descriptors under which an office may warn the public, which a certificate fixes."""

from ndnapp.copss.wire import check_descriptor
from ndnapp.net.certificates import Certificate
from ndnapp.net.names import Name, from_uri, is_prefix, name_of, to_uri

WARNINGS = name_of("warning")
_DETAIL = "under"


def warning_descriptor(uri: str) -> Name:
    """Both /jp/osaka and /warning/jp/osaka give the latter."""
    name = from_uri(uri)
    return check_descriptor(name if is_prefix(WARNINGS, name) else (*WARNINGS, *name))


def warner_details(uri: str) -> dict[str, str]:
    return {_DETAIL: to_uri(warning_descriptor(uri))}


def warning_prefix(certificate: Certificate) -> Name:
    return from_uri(certificate.details.get(_DETAIL, "/"))
