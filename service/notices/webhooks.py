"""Send notices to webhooks: as JSON signed according to Standard Webhooks, or in the formats of Slack and Teams."""

import asyncio
import hmac
import html
import logging
import ssl
from base64 import b64decode, b64encode
from collections.abc import Callable
from datetime import UTC
from email.utils import parsedate_to_datetime
from functools import cache

import httpx
import orjson

from ingest.mqtt.broker import certificate_fault
from service.clock import now_ms
from service.notices.common import TIMEOUT_S, NotDelivered, body_lines, fingerprint_of, subject
from service.settings import is_loopback
from service.storage.outbox import Notice
from stream_calc.errors import CallError

_KEY_PREFIX = "whsec_"
_PERMANENT_STATUSES = {301, 308, *range(400, 500)} - {408, 409, 421, 423, 425, 429}

logging.getLogger("httpx").setLevel(logging.WARNING)  # it would log each URL, and a webhook's URL is its password


class Webhook:
    def __init__(
        self, option: str, number: int, url: str, make_body: Callable[[Notice], bytes], key: bytes | None
    ) -> None:
        self.name = f"{option} {number}"
        self._url, self._make_body, self._key = checked_url(url, f"--{option}"), make_body, key
        self.fingerprint = fingerprint_of(url, key)

    async def send(self, notice: Notice) -> None:
        body, sent_s = self._make_body(notice), now_ms() // 1000
        headers = {"content-type": "application/json", "webhook-id": notice.id, "webhook-timestamp": str(sent_s)}
        if self._key:
            digest = hmac.digest(self._key, f"{notice.id}.{sent_s}.".encode() + body, "sha256")
            headers["webhook-signature"] = f"v1,{b64encode(digest).decode()}"
        await request("POST", self._url, body, headers)


def json_body(notice: Notice) -> bytes:
    return notice.model_dump_json().encode()


def slack_body(notice: Notice) -> bytes:
    """Slack reads links and mentions in angle brackets, even with its formatting off."""
    text = html.escape("\n".join([subject(notice), *body_lines(notice)]), quote=False)
    return orjson.dumps({"text": text, "mrkdwn": False, "unfurl_links": False})


def teams_body(notice: Notice) -> bytes:
    """An Adaptive Card of text runs, in which Teams reads no Markdown."""
    runs = [{"text": subject(notice), "weight": "Bolder"}, *({"text": line} for line in body_lines(notice))]
    body = [{"type": "RichTextBlock", "inlines": [{"type": "TextRun", **run}]} for run in runs]
    card = {"type": "AdaptiveCard", "version": "1.2", "body": body}
    attachment = {"contentType": "application/vnd.microsoft.card.adaptive", "contentUrl": None, "content": card}
    return orjson.dumps({"type": "message", "attachments": [attachment]})


def signing_key(secret: str) -> bytes:
    if not secret.startswith(_KEY_PREFIX):
        return secret.encode()
    encoded = secret.removeprefix(_KEY_PREFIX).rstrip("=")
    try:
        if key := b64decode(encoded + "=" * (-len(encoded) % 4), validate=True):
            return key
    except ValueError:
        pass
    raise CallError(f"--webhook-secret begins with {_KEY_PREFIX}, so the rest must be the key in base64.")


def checked_url(text: str, option: str) -> httpx.URL:
    try:
        url = httpx.URL(text)
        if url.scheme in ("http", "https") and url.host and 0 < (url.port or 1) < 65536:
            return url
    except (httpx.InvalidURL, ValueError):
        pass
    raise CallError(f"{option} must read http://host/path or https://host/path.")


async def request(method: str, url: httpx.URL, body: bytes = b"", headers: dict[str, str] | None = None) -> None:
    """Only a 2xx answer counts. A redirect is not followed, and the answer's body is never read."""
    verify = await asyncio.to_thread(_tls_context) if url.scheme == "https" else False
    try:
        async with (
            asyncio.timeout(TIMEOUT_S),
            httpx.AsyncClient(verify=verify, trust_env=not is_loopback(url.host), timeout=None) as client,
            client.stream(method, url, content=body, headers={"user-agent": "windwatch", **(headers or {})}) as answer,
        ):
            status, wait_s = answer.status_code, _retry_after_s(answer.headers)
    except TimeoutError:
        raise NotDelivered(f"no answer in {TIMEOUT_S} s") from None
    except httpx.ConnectError as error:
        raise NotDelivered(f"cannot connect: {certificate_fault(error) or error}") from None
    except httpx.HTTPError as error:  # its message may quote the request
        raise NotDelivered(f"the connection failed ({type(error).__name__})") from None
    if not httpx.codes.is_success(status):
        problem = f"it answered {status} {httpx.codes.get_reason_phrase(status)}".strip()
        raise NotDelivered(problem, is_permanent=status in _PERMANENT_STATUSES and not wait_s, retry_after_s=wait_s)


def _retry_after_s(headers: httpx.Headers) -> float:
    """Retry-After gives seconds or a date (RFC 9110, 10.2.3). 0 if it is absent or unreadable."""
    text = headers.get("retry-after", "")
    if text.isascii() and text.isdigit():
        return float(text)
    try:
        moment = parsedate_to_datetime(text)
    except (ValueError, OverflowError):
        return 0
    return max(0, moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() - now_ms() / 1000)


@cache
def _tls_context() -> ssl.SSLContext:
    return httpx.create_ssl_context()
