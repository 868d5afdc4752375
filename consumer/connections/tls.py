"""The TLS settings, which are the same for every server."""

import re
import ssl
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple, Self

from consumer.connections.environment import Variables
from schemas.errors import UserError

_FILES = ("ssl_cafile", "ssl_certfile", "ssl_keyfile")
TLS_KEYS = (*_FILES, "ssl_password", "ssl_check_hostname")
STRICT = ssl.VERIFY_X509_STRICT
"""Python 3.13 turns this on, and so refuses many private authorities that other clients accept."""


class Tls(NamedTuple):
    """`versions` holds a hash of each file, so that a renewed certificate is loaded anew."""

    prefix: str
    cafile: str | None
    certfile: str | None
    keyfile: str | None
    password: str
    check_hostname: bool
    versions: tuple[int, ...]

    @classmethod
    def read(cls, variables: Variables) -> Self:
        """Raises UserError unless the files are there and can be used."""
        paths, versions = {key: variables.text(key) for key in _FILES}, []
        for key, path in paths.items():
            try:
                versions += [hash(Path(path).read_bytes())] if path else []
            except OSError as error:
                raise UserError(
                    f"{variables.name(key)} must be the path of a PEM file: {error.strerror}"
                ) from None
        cafile, certfile, keyfile = paths.values()
        if keyfile and not certfile:
            raise UserError(f"{variables.name('ssl_keyfile')} needs {variables.name(_FILES[1])}")
        # With None for a password, OpenSSL would ask at the terminal.
        password = variables.text("ssl_password") or ""
        check = variables.flag("ssl_check_hostname", default=True)
        tls = cls(variables.prefix, cafile, certfile, keyfile, password, check, tuple(versions))
        tls.context()
        return tls

    def context(self) -> ssl.SSLContext:
        return _context(self)

    def __repr__(self) -> str:
        return f"Tls({self.prefix})"


def default_context(cafile: str | None = None) -> ssl.SSLContext:
    """Checks a server's chain, dates and name, alike on every Python."""
    context = ssl.create_default_context(cafile=cafile)
    context.verify_flags &= ~STRICT
    return context


@lru_cache(maxsize=4)
def _context(tls: Tls) -> ssl.SSLContext:
    try:
        context = default_context(tls.cafile)
    except OSError:
        raise UserError(
            f"{tls.prefix}_SSL_CAFILE: {tls.cafile} is not a readable certificate in PEM form"
        ) from None
    context.check_hostname = tls.check_hostname
    if tls.certfile:
        try:
            context.load_cert_chain(tls.certfile, tls.keyfile, tls.password)
        except OSError:
            raise UserError(
                f"{tls.prefix}_SSL_CERTFILE: {tls.certfile} cannot be used with its key; both "
                f"must be PEM and belong together, and a locked key needs {tls.prefix}_SSL_PASSWORD"
            ) from None
    return context


def certificate_trouble(error: object, prefix: str) -> str | None:
    """What a server did wrong with certificates. Both clients keep only OpenSSL's text."""
    text = str(error)
    if match := re.search(r"certificate verify failed: (.*?)\.? \(_ssl", text):
        if "mismatch" in match[1]:
            fix = "connect by a name that it lists"
        elif "expired" in match[1]:
            fix = "renew it"
        elif "not yet valid" in match[1]:
            fix = "check this machine's clock"
        elif re.search("issuer|self.signed|signature failure|first certificate", match[1]):
            fix = f"set {prefix}_SSL_CAFILE to the authority that signed it"
        else:
            fix = "have it, or its authority's, issued anew"
        return f"has a certificate that is not trusted ({match[1]}); {fix}"
    if re.search(r"ALERT_(\w*CERTIFICATE|UNKNOWN_CA|DECRYPT_ERROR)", text):
        return f"wants a client certificate that it trusts; check {prefix}_SSL_CERTFILE"
    return None
