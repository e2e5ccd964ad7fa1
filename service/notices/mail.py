"""Send notices by e-mail. Each address gets its own message, so one that is refused holds up no other."""

import asyncio
import re
import smtplib
import socket
import ssl
from contextlib import closing, suppress
from dataclasses import dataclass, field
from email.message import EmailMessage
from email.utils import formatdate
from functools import cache
from typing import Self
from urllib.parse import unquote, urlsplit

from ingest.mqtt.broker import certificate_fault
from service.notices.common import TIMEOUT_S, NotDelivered, body_lines, fingerprint_of, subject
from service.settings import is_loopback
from service.storage.outbox import Notice
from stream_calc.errors import CallError

_PORTS = {"smtp": 25, "smtps": 465}
_ADDRESS = re.compile(r"[\w.!#$%&'*+/=?^`{|}~-]+@[\w.-]+", re.ASCII)
_FQDN = re.compile(r"(?!localhost\.)(?:[a-z0-9-]+\.)+(?!(?:arpa|local|localdomain)$)[a-z][a-z0-9-]*", re.I | re.A)


@dataclass(frozen=True)
class MailServer:
    host: str
    port: int
    starts_with_tls: bool
    user: str
    password: str = field(repr=False)

    @classmethod
    def from_url(cls, url: str) -> Self:
        with suppress(KeyError, ValueError):
            parts = urlsplit(url)
            usual_port, user, password = _PORTS[parts.scheme], parts.username or "", parts.password or ""
            user, password = unquote(user), unquote(password)
            is_plain = not (parts.path.strip("/") or parts.query or parts.fragment) and (user + password).isascii()
            if parts.hostname and parts.hostname.encode("idna") and is_plain:
                return cls(parts.hostname, parts.port or usual_port, parts.scheme == "smtps", user, password)
        raise CallError(
            "--smtp must read smtp://[user:password@]host[:port], or smtps://... for TLS from the start. "
            "A password must be ASCII, with / written as %2F, ? as %3F and # as %23."
        )

    def send(self, message: EmailMessage) -> None:
        with closing(self._connect()) as client:
            client.local_hostname = _fully_qualified_name() or _address_literal(client)
            client.ehlo_or_helo_if_needed()
            if not self.starts_with_tls and client.has_extn("starttls"):
                client.starttls(context=ssl.create_default_context())
            if self.user:
                if not isinstance(client.sock, ssl.SSLSocket) and not is_loopback(self.host):
                    raise NotDelivered("the server offers no TLS, so the password was not sent")
                client.login(self.user, self.password)
            client.send_message(message)
            with suppress(OSError):  # the message is delivered even if QUIT fails
                client.quit()

    def _connect(self) -> smtplib.SMTP:
        own_name = _fully_qualified_name() or "localhost"  # or smtplib would ask the DNS each time, which can take long
        if self.starts_with_tls:
            context = ssl.create_default_context()
            return smtplib.SMTP_SSL(self.host, self.port, own_name, timeout=TIMEOUT_S, context=context)
        return smtplib.SMTP(self.host, self.port, own_name, TIMEOUT_S)


@cache
def _fully_qualified_name() -> str | None:
    """This machine's name with its domain. Servers may refuse a greeting with less (RFC 5321, 4.1.4)."""
    name = socket.gethostname()
    name = name if "." in name else socket.getfqdn()
    return name if _FQDN.fullmatch(name) else None


def _address_literal(client: smtplib.SMTP) -> str:
    """What a machine without a full name greets with (RFC 5321, 4.1.3)."""
    assert client.sock
    address = client.sock.getsockname()[0].partition("%")[0]
    return f"[IPv6:{address}]" if ":" in address else f"[{address}]"


class MailReceiver:
    def __init__(self, server: MailServer, sender: str | None, address: str) -> None:
        self.name = f"email {address}"
        self._server, self._address = server, _checked(address, "--email-to")
        self._sender = _checked(sender or (server.user if "@" in server.user else address), "--email-from")
        self.fingerprint = fingerprint_of(server, server.password, self._sender)

    async def send(self, notice: Notice) -> None:
        try:
            await asyncio.to_thread(self._server.send, self._message(notice))
        except smtplib.SMTPAuthenticationError as error:
            if error.smtp_code < 500:
                raise _not_delivered(error.smtp_code, error.smtp_error) from None
            raise NotDelivered("the server refused the user name or password", is_permanent=True) from None
        except smtplib.SMTPRecipientsRefused as error:
            raise _not_delivered(*error.recipients[self._address]) from None
        except smtplib.SMTPResponseException as error:
            raise _not_delivered(error.smtp_code, error.smtp_error) from None
        except OSError as error:
            cause = certificate_fault(error) or error
            raise NotDelivered(f"cannot reach {self._server.host}:{self._server.port}: {cause}") from None

    def _message(self, notice: Notice) -> EmailMessage:
        message = EmailMessage()
        message["From"], message["To"] = f"windwatch <{self._sender}>", self._address
        message["Subject"], message["Date"] = subject(notice), formatdate(usegmt=True)
        message["Message-ID"] = f"<{notice.id}@windwatch.invalid>"
        message["Auto-Submitted"] = "auto-generated"  # RFC 3834: no holiday replies
        message.set_content("\n".join([subject(notice), "", *body_lines(notice)]), cte="quoted-printable")
        return message


def _checked(address: str, option: str) -> str:
    if not _ADDRESS.fullmatch(address):
        raise CallError(f"{option}: {address!r} is not one plain address, like name@example.org.")
    return address


def _not_delivered(code: int, text: bytes | str) -> NotDelivered:
    words = text.decode(errors="replace") if isinstance(text, bytes) else text
    return NotDelivered(f"the server answered {code} {' '.join(words.split())[:200]}", is_permanent=code >= 500)
