"""A broker's address and credentials, and the aiomqtt client that connects to it."""

import logging
import ssl
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self
from urllib.parse import unquote, urlsplit

import aiomqtt

from stream_calc.errors import CallError, InputError

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_STRICT_CHECKS = {32, 81, 82, 85, 86, 89, 92}
"""OpenSSL's X509_V_ERR codes for extensions that are missing or wrong, which Python checks from 3.13 on."""
_SILENT_LOG = logging.Logger(__name__, logging.CRITICAL)  # failures also come as exceptions, which our callers report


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


class HungUpError(aiomqtt.MqttError):
    """The broker closed the connection without answering CONNECT."""


class BrokerClient(aiomqtt.Client):
    """aiomqtt's client, but a connection that gets no CONNACK fails at once and closes its socket."""

    def __init__(self, broker: Broker, client_id: str, keep_alive_s: int, **options: Any) -> None:
        super().__init__(
            broker.host,
            broker.port,
            username=broker.username,
            password=broker.password,
            tls_context=broker.tls,
            identifier=client_id,
            keepalive=keep_alive_s,
            timeout=keep_alive_s,
            logger=_SILENT_LOG,
            **options,
        )
        self._client.disable_logger()

    async def __aenter__(self) -> Self:
        try:
            return await super().__aenter__()
        except BaseException:
            self._client._sock_close()
            raise

    async def close(self) -> None:
        """Disconnect, whatever state the connection is in."""
        try:
            with suppress(aiomqtt.MqttError):
                await self.__aexit__(None, None, None)
        finally:
            self._client._sock_close()
            if self._disconnected.done() and not self._disconnected.cancelled():
                self._disconnected.exception()  # or asyncio would log it as never retrieved

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        """aiomqtt watches the socket from the loop's next turn, by when a lost connection may have closed it."""

        def write() -> None:
            try:
                client.loop_write()
            except Exception as error:
                if not self._disconnected.done():
                    self._disconnected.set_exception(error)

        def watch() -> None:
            if sock.fileno() >= 0:
                self._loop.add_writer(sock.fileno(), write)

        self._loop.call_soon_threadsafe(watch)

    def _on_disconnect(self, *arguments: Any, **options: Any) -> None:
        if not self._connected.done():
            self._connected.set_exception(HungUpError("it hung up (TLS at one end only, or no certificate?)"))
        elif not self._connected.cancelled():
            super()._on_disconnect(*arguments, **options)


def certificate_fault(error: BaseException | None) -> str | None:
    """What is wrong with a server's certificate, and what to do, if that is why a connection failed."""
    while error and not isinstance(error, ssl.SSLCertVerificationError):
        error = error.__cause__ or error.__context__
    if not isinstance(error, ssl.SSLCertVerificationError):
        return None
    advice = "Use the name that it was made for. Give a private CA in SSL_CERT_FILE, or a broker's in --broker-ca"
    if error.verify_code in _STRICT_CHECKS:
        advice = (
            "Python 3.13 and later demand extensions that the commands in mosquitto-tls(7) leave out. Make the CA "
            "again with -addext keyUsage=critical,keyCertSign,cRLSign, and the server's certificate with a "
            "subjectAltName and an authorityKeyIdentifier"
        )
    return f"its certificate is not trusted: {error.verify_message.rstrip('.')}. {advice}"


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
