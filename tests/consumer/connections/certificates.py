"""A certificate authority of the tests' own."""

import ipaddress
import ssl
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from consumer.local.stack.processes import LOOPBACK

PEM = serialization.Encoding.PEM


class Authority:
    """One that is `plain` has none of the extensions that a strict check asks for."""

    def __init__(self, folder, plain=False):
        folder.mkdir(exist_ok=True)
        self._plain = plain
        self._folder, self._key = folder, ec.generate_private_key(ec.SECP256R1())
        signing = [] if plain else [x509.KeyUsage(*[False] * 5, True, True, False, False)]
        self.file = folder / "authority.pem"
        self.file.write_bytes(
            self._sign("authority", self._key, x509.BasicConstraints(True, None), *signing)
        )

    def issue(self, name, password=None):
        """A file with a key, and its certificate for 127.0.0.1."""
        key = ec.generate_private_key(ec.SECP256R1())
        lock = serialization.NoEncryption()
        if password:
            lock = serialization.BestAvailableEncryption(password.encode())
        address = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address(LOOPBACK))])
        file = self._folder / f"{name}.pem"
        file.write_bytes(
            key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, lock)
            + self._sign(name, key, address)
        )
        return file

    def _sign(self, name, key, *extensions):
        now = datetime.now(UTC)
        builder = x509.CertificateBuilder(
            x509.Name.from_rfc4514_string("CN=authority"),
            x509.Name.from_rfc4514_string(f"CN={name}"),
            key.public_key(),
            x509.random_serial_number(),
            now - timedelta(days=1),
            now + timedelta(days=1),
        )
        for extension in extensions:
            builder = builder.add_extension(extension, critical=True)
        identifiers = (
            x509.SubjectKeyIdentifier.from_public_key(key.public_key()),
            x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key()),
        )
        for extension in () if self._plain else identifiers:
            builder = builder.add_extension(extension, critical=False)
        return builder.sign(self._key, hashes.SHA256()).public_bytes(PEM)


def server_context(authority, mutual=True):
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=authority.file)
    context.load_cert_chain(authority.issue("front"))
    context.verify_mode = ssl.CERT_REQUIRED if mutual else ssl.CERT_NONE
    return context
