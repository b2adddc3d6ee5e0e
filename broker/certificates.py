"""A private certificate authority, and server certificates for the broker and the ISO's HTTP."""

import ipaddress
import re
import secrets
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import (
    Encoding,
    NoEncryption,
    PrivateFormat,
    load_pem_private_key,
)
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from broker.folder import file_errors, locked, make_private_folder
from broker.network import Tls
from shared.errors import InputError
from shared.files import write_atomically

MAX_DAYS = 3650
_AUTHORITY_DAYS = 2 * MAX_DAYS
_MAX_HOSTS = 100
_DNS_NAME = re.compile(r"(\*\.)?[a-z0-9_-]{1,63}(\.[a-z0-9_-]{1,63})*")
_Key = ec.EllipticCurvePrivateKey


def make_certificate(folder: Path, hosts: Sequence[str], *, days: int = 825) -> Tls:
    """Write `server.pem` and `server.key` for these names and addresses, signed by the folder's `ca.pem`.

    The authority is made at first use and then kept, so a renewal changes nothing on the devices.
    """
    if isinstance(hosts, str) or not 0 < len(hosts) <= _MAX_HOSTS:
        raise InputError(f"a certificate needs a list of 1 to {_MAX_HOSTS} host names or addresses")
    if not 0 < days <= MAX_DAYS:
        raise InputError(f"days: must be from 1 to {MAX_DAYS}, not {days}")
    names = x509.SubjectAlternativeName([_host_name(host) for host in hosts])
    tls = Tls(folder / "server.pem", folder / "server.key", folder / "ca.pem")
    with file_errors(folder):
        if not folder.is_dir():
            make_private_folder(folder)
        with locked(folder / "ca.lock"):
            authority, signer = _authority(folder / "ca.pem", folder / "ca.key")
            key = ec.generate_private_key(ec.SECP256R1())
            # Cluster nodes show the same certificate when they call one another.
            purposes = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
            draft = (
                _draft(_name("Gridfield server"), key, days, is_authority=False)
                .issuer_name(authority.subject)
                .add_extension(names, critical=False)
                .add_extension(x509.ExtendedKeyUsage(purposes), critical=False)
            )
            _sign_and_write(draft, key, signer, tls.cert_file, tls.key_file)
    return tls


def _authority(cert_file: Path, key_file: Path) -> tuple[x509.Certificate, _Key]:
    if not cert_file.exists():
        key = ec.generate_private_key(ec.SECP256R1())
        name = _name(f"Gridfield authority {secrets.token_hex(4)}")
        draft = _draft(name, key, _AUTHORITY_DAYS, is_authority=True).issuer_name(name)
        _sign_and_write(draft, key, key, cert_file, key_file)
    try:
        certificate = x509.load_pem_x509_certificate(cert_file.read_bytes())
        signer = load_pem_private_key(key_file.read_bytes(), password=None)
        if isinstance(signer, _Key) and signer.public_key() == certificate.public_key():
            return certificate, signer
    except (ValueError, TypeError):
        pass
    raise InputError(f"{cert_file}: with {key_file.name}, not an authority that Gridfield made")


def _draft(subject: x509.Name, key: _Key, days: int, *, is_authority: bool) -> x509.CertificateBuilder:
    now = datetime.now(UTC)
    usage = x509.KeyUsage(
        digital_signature=True,
        key_cert_sign=is_authority,
        crl_sign=is_authority,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        encipher_only=False,
        decipher_only=False,
    )
    return (
        x509.CertificateBuilder()
        .subject_name(subject)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - timedelta(days=1))  # a device's clock may be behind
        .not_valid_after(now + timedelta(days=days))
        .add_extension(x509.BasicConstraints(is_authority, 0 if is_authority else None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
    )


def _sign_and_write(
    draft: x509.CertificateBuilder, key: _Key, signer: _Key, cert_file: Path, key_file: Path
) -> None:
    issuer = x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key())
    certificate = draft.add_extension(issuer, critical=False).sign(signer, hashes.SHA256())
    write_atomically(key_file, key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()))
    write_atomically(cert_file, certificate.public_bytes(Encoding.PEM))
    cert_file.chmod(0o644)


def _name(common_name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, common_name)])


def _host_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        if len(host) <= 253 and host.isascii() and _DNS_NAME.fullmatch(host.lower()):
            return x509.DNSName(host.lower())
    raise InputError(f"host {host!r:.80}: expected an ASCII host name or an IP address, with no port")
