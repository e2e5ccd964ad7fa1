"""Where a broker is, and how to be let in."""

import ssl
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, urlsplit

from stream_calc.errors import CallError, InputError

_PORTS = {"mqtt": 1883, "mqtts": 8883}


@dataclass(frozen=True, slots=True)
class Broker:
    host: str
    port: int
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None

    @classmethod
    def from_url(
        cls, url: str, *, ca: Path | None = None, cert: Path | None = None, key: Path | None = None
    ) -> "Broker":
        try:
            parts = urlsplit(url)
            port = parts.port or _PORTS[parts.scheme]
            if (
                parts.scheme not in _PORTS
                or not parts.hostname
                or parts.path.strip("/")
                or parts.query
                or parts.fragment
            ):
                raise ValueError
            parts.hostname.encode("idna")
        except (KeyError, ValueError):
            raise CallError(  # without the URL, which may hold a password
                "the broker's address must read mqtt://[user:password@]host[:port], or mqtts://... for TLS. "
                "In a password, write / as %2F, ? as %3F and # as %23."
            ) from None
        if parts.scheme == "mqtt" and (ca or cert or key):
            raise CallError("certificates were given for a broker without TLS. Begin its address with mqtts://.")
        return cls(
            parts.hostname,
            port,
            None if parts.username is None else unquote(parts.username),
            None if parts.password is None else unquote(parts.password),
            _client_context(ca, cert, key) if parts.scheme == "mqtts" else None,
        )

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


def _client_context(ca: Path | None, cert: Path | None, key: Path | None) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=ca)
    except OSError as error:
        raise InputError(f"{ca}: cannot read a CA certificate ({error.strerror}). Give a PEM file.") from None
    if cert:
        load_certificate(context, cert, key)
    elif key:
        raise CallError(f"{key}: a key needs its certificate. Add --broker-cert.")
    return context


def load_certificate(context: ssl.SSLContext, cert: Path, key: Path | None) -> None:
    try:
        context.load_cert_chain(cert, key, password="")  # the empty password stops OpenSSL from prompting
    except OSError as error:
        raise InputError(
            f"{cert}: cannot use this certificate with the key in {key or 'the same file'} ({error.strerror}). "
            "Both must be PEM files that belong together, and the key must have no passphrase."
        ) from None
