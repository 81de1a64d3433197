"""The deployment's X.509 authority, for HTTPS. Phones will trust it, so it can vouch only for local names."""

import datetime
import ipaddress
import re
from collections.abc import Collection

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from ndnapp.base import clock, sealing
from ndnapp.base.errors import InputError

_DOMAINS = ("localhost", "local", "internal", "home.arpa", "lan")
_NETWORKS = tuple(
    map(
        ipaddress.ip_network,
        (
            "127.0.0.0/8",
            "10.0.0.0/8",
            "172.16.0.0/12",
            "192.168.0.0/16",
            "169.254.0.0/16",
            "::1/128",
            "fc00::/7",
        ),
    )
)
_AUTHORITY_DAYS, MOST_SERVER_DAYS = 30 * 365, 820  # Apple's devices refuse over 825.
_BACKDATED_DAYS = 2
_PEM = serialization.Encoding.PEM


def _general_name(host: str) -> x509.GeneralName:
    try:
        address = ipaddress.ip_address(host)
        if any(address in each for each in _NETWORKS):
            return x509.IPAddress(address)
    except ValueError:
        if re.fullmatch(rf"([a-z0-9-]{{1,63}}\.)*({'|'.join(map(re.escape, _DOMAINS))})", host.lower()):
            return x509.DNSName(host.lower())
    raise InputError(f"{host!r} must be a private address, or a name under {', '.join(_DOMAINS)}")


def is_local(host: str) -> bool:
    """Whether it is one that this authority can vouch for."""
    try:
        return _general_name(host) is not None
    except InputError:
        return False


def _start(key: ec.EllipticCurvePrivateKey, subject: str, days: float) -> x509.CertificateBuilder:
    now = datetime.datetime.fromtimestamp(clock.now(), datetime.UTC)
    return (
        x509.CertificateBuilder()
        .subject_name(x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, subject)]))
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - datetime.timedelta(days=_BACKDATED_DAYS))
        .not_valid_after(now + datetime.timedelta(days=days))
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
    )


def _pem(key: ec.EllipticCurvePrivateKey, certificate: x509.Certificate) -> bytes:
    secret = key.private_bytes(_PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return secret + certificate.public_bytes(_PEM)


def new_authority(deployment: str) -> bytes:
    """Its key and certificate, as PEM."""
    key, name = sealing.new_ecdsa_key(), f"ndnapp {deployment}"
    permitted = [*map(x509.DNSName, _DOMAINS), *map(x509.IPAddress, _NETWORKS)]
    certificate = (
        _start(key, name, _AUTHORITY_DAYS)
        .issuer_name(x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)]))
        .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
        .add_extension(
            x509.KeyUsage(False, False, False, False, False, True, True, False, False), critical=True
        )
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        .add_extension(x509.NameConstraints(permitted, None), critical=True)
    )
    return _pem(key, certificate.sign(key, hashes.SHA256()))


def public_part(authority: bytes) -> bytes:
    return x509.load_pem_x509_certificate(authority).public_bytes(_PEM)


def certify_server(authority: bytes, hosts: list[str], days: float) -> bytes:
    """A new key and its certificate, as PEM."""
    issuer_key = serialization.load_pem_private_key(authority, None)
    assert isinstance(issuer_key, ec.EllipticCurvePrivateKey)
    key = sealing.new_ecdsa_key()
    certificate = (
        _start(key, "ndnapp pages", days)
        .issuer_name(x509.load_pem_x509_certificate(authority).subject)
        .add_extension(x509.SubjectAlternativeName(list(map(_general_name, hosts))), critical=False)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        .add_extension(
            x509.AuthorityKeyIdentifier.from_issuer_public_key(issuer_key.public_key()), critical=False
        )
    )
    return _pem(key, certificate.sign(issuer_key, hashes.SHA256()))


def stand_in(host: str) -> bytes:
    """A key and a certificate that it signs itself, which no browser trusts."""
    key, name = sealing.new_ecdsa_key(), "ndnapp stand-in"
    certificate = (
        _start(key, name, _AUTHORITY_DAYS)
        .issuer_name(x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)]))
        .add_extension(x509.SubjectAlternativeName([x509.DNSName(host)]), critical=False)
    )
    return _pem(key, certificate.sign(key, hashes.SHA256()))


def _hosts(certificate: x509.Certificate) -> list[str]:
    names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName)
    return [str(each.value) for each in names.value]


def recertify_server(authority: bytes, pem: bytes, days: float | None) -> bytes:
    """For the same hosts. One that this authority did not make is left as it is."""
    try:
        old = x509.load_pem_x509_certificate(pem)
        old.verify_directly_issued_by(x509.load_pem_x509_certificate(authority))
    except (ValueError, TypeError, InvalidSignature):
        return pem
    lasted = (old.not_valid_after_utc - old.not_valid_before_utc).days - _BACKDATED_DAYS
    return certify_server(authority, _hosts(old), min(days or lasted, MOST_SERVER_DAYS))


def succeed_server(authority: bytes, pem: bytes, old_deployments: Collection[str]) -> bytes:
    """For the same hosts, if the authority of one of those deployments made it. Any other is left as it is."""
    try:
        old = x509.load_pem_x509_certificate(pem)
    except ValueError:
        return pem
    issuers = {each.value for each in old.issuer.get_attributes_for_oid(NameOID.COMMON_NAME)}
    if issuers.isdisjoint(f"ndnapp {each}" for each in old_deployments):
        return pem
    return certify_server(authority, _hosts(old), MOST_SERVER_DAYS)


def is_same_server(one: bytes, other: bytes) -> bool:
    """Whether two certificates are from one authority, for the same hosts."""
    try:
        first, second = map(x509.load_pem_x509_certificate, (one, other))
        return first.issuer == second.issuer and _hosts(first) == _hosts(second)
    except (ValueError, x509.ExtensionNotFound):
        return False
