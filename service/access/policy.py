"""Who may read, write, publish and sign: tokens, device passwords, the access file and the allowed host names."""

import hashlib
import hmac
import ipaddress
import secrets
import ssl
import tomllib
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal, TypeAlias
from urllib.parse import urlsplit

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ingest.mqtt.broker import load_certificate
from ingest.mqtt.listener import MayPublish
from ingest.mqtt.topics import TopicTree, campbell_report_filters
from service.access.guesses import WrongGuesses
from service.errors import Problem
from service.settings import Settings, is_loopback
from stream_calc.errors import CallError, InputError
from stream_calc.plan.sources import TopicFilter

Role: TypeAlias = Literal["operator", "viewer"]

_Text = Annotated[str, Field(min_length=1)]

MIN_SECRET_LENGTH = 16
_SECRET_COMMAND = 'python -c "import secrets; print(secrets.token_urlsafe(24))"'


@dataclass(frozen=True, slots=True)
class Caller:
    """Who made a request."""

    role: Role
    name: str | None = None
    """The name of a named token. A route records it in place of any name that the request claims."""


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)


class NamedToken(_Table):
    name: _Text
    role: Role
    token: _Text = Field(repr=False)


class Device(_Table):
    username: _Text
    password: _Text = Field(repr=False)
    topics: tuple[TopicFilter, ...] = Field(min_length=1)


class Credentials(_Table):
    """The contents of the access file."""

    tokens: tuple[NamedToken, ...] = ()
    devices: tuple[Device, ...] = ()


def read_credentials(path: Path) -> Credentials:
    try:
        credentials = Credentials.model_validate(tomllib.loads(path.read_text(encoding="utf-8-sig")))
    except OSError as error:
        raise InputError(f"{path}: cannot read the access file: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path}: save the access file as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: this is not valid TOML: {error}.") from None
    except ValidationError as error:
        fault = error.errors()[0]
        place = " ".join(str(each + 1) if isinstance(each, int) else each for each in fault["loc"])
        cause = fault["msg"].removeprefix("Value error, ")
        raise InputError(
            f"{path}: {place}: {cause}. Each of [[tokens]] has name, role and token; "
            "each of [[devices]] has username, password and topics."
        ) from None
    if len({device.username for device in credentials.devices}) < len(credentials.devices):
        raise InputError(f"{path}: two devices have the same username. Give each its own.")
    return credentials


class Access:
    """Decides who is let in. It refuses settings that leave a reachable address without a token or password."""

    def __init__(self, settings: Settings) -> None:
        credentials = read_credentials(settings.access) if settings.access else Credentials()
        self._callers = _callers_by_digest(settings, credentials)
        self._shared_password = settings.mqtt_password
        self._devices = {device.username: device for device in credentials.devices}
        self._local = is_loopback(settings.host)
        self.allowed_hosts = set(map(host_name, settings.allow_host))
        if "" in self.allowed_hosts or any("*" in name for name in self.allowed_hosts):
            raise CallError("--allow-host takes one name, like windwatch.example.org. Repeat it for more.")
        self.wrong_tokens, self.wrong_passwords = WrongGuesses("token"), WrongGuesses("MQTT user name or password")
        self.tls = _server_context(settings)
        if not self._local:
            self._require_secrets(settings)
            _refuse_short_secrets(settings, credentials)

    @property
    def login_required(self) -> bool:
        return bool(self._callers)

    @property
    def operator_names(self) -> set[str]:
        """The names of the tokens that may write."""
        return {caller.name for caller in self._callers.values() if caller.name and caller.role == "operator"}

    def caller(self, token: str) -> Caller | None:
        return self._callers.get(_digest(token))  # by digest, against timing attacks

    def new_cookie(self, token: str) -> str:
        """A random session id, signed with the token. It does not reveal the token, and is void once that changes."""
        name = secrets.token_hex(32)
        return f"{name}.{_signature(_digest(token), name)}"

    def cookie_caller(self, cookie: str) -> Caller | None:
        """Whose token signed the cookie. Whether its session still lasts is for `Logins` to say."""
        name, _, signature = cookie.partition(".")
        for digest, caller in self._callers.items():
            if cookie.isascii() and hmac.compare_digest(signature, _signature(digest, name)):
                return caller
        return None

    def serves_host(self, name: str) -> bool:
        """Against DNS rebinding: a page can point its own name at 127.0.0.1, but not an address or `localhost`."""
        if not self._local and not self.allowed_hosts:
            return True  # the service's names are unknown, and a rebinding page has no token
        return name in self.allowed_hosts or name == "localhost" or _is_ip_address(name)

    def admit_device(self, username: str | None, password: bytes | None) -> MayPublish | None:
        """A check of the topics that the device may publish to, or None if its password is wrong."""
        if device := self._devices.get(username or ""):
            return _own_topics(device) if _password_matches(password, device.password) else None
        if self._shared_password:
            return _any_topic if _password_matches(password, self._shared_password) else None
        return None if self._devices else _any_topic

    def _require_secrets(self, settings: Settings) -> None:
        lacking = []
        if not any(caller.role == "operator" for caller in self._callers.values()):
            lacking.append("--token (or WINDWATCH_TOKEN)")
        if not (settings.broker or self._shared_password or self._devices):
            lacking.append("--mqtt-password (or WINDWATCH_MQTT_PASSWORD)")
        if lacking:
            raise CallError(
                f"other machines can reach {settings.host}, so it needs {' and '.join(lacking)}. "
                f"Make each with: {_SECRET_COMMAND}"
            )


def _refuse_short_secrets(settings: Settings, credentials: Credentials) -> None:
    given = [("--token", settings.token), ("--viewer-token", settings.viewer_token)]
    given += [(f'the token of "{each.name}"', each.token) for each in credentials.tokens]
    if not settings.broker:
        given += [("--mqtt-password", settings.mqtt_password)]
        given += [(f'the password of "{each.username}"', each.password) for each in credentials.devices]
    if short := [name for name, secret in given if secret and len(secret) < MIN_SECRET_LENGTH]:
        raise CallError(
            f"other machines can reach {settings.host}, so a secret needs at least {MIN_SECRET_LENGTH} characters. "
            f"Too short: {', '.join(short)}. Make each with: {_SECRET_COMMAND}"
        )


def host_name(address: str) -> str:
    """The host in a URL, or in a name with or without a port. Empty if there is none."""
    try:
        return urlsplit(address if "//" in address else f"//{address}").hostname or ""
    except ValueError:
        return ""


def _is_ip_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True


def _callers_by_digest(settings: Settings, credentials: Credentials) -> dict[bytes, Caller]:
    given = [(settings.token, Caller("operator")), (settings.viewer_token, Caller("viewer"))]
    given += [(each.token, Caller(each.role, each.name)) for each in credentials.tokens]
    callers: dict[bytes, Caller] = {}
    for token, caller in given:
        if token is None:
            continue
        if not (token and token.isascii() and token.isprintable() and token == token.strip()):
            raise CallError(f"a token is empty or cannot be sent in a header. Make one with: {_SECRET_COMMAND}")
        if callers.setdefault(_digest(token), caller) != caller:
            raise CallError("two roles or names have the same token, so they cannot be told apart. Give each its own.")
    return callers


def _server_context(settings: Settings) -> ssl.SSLContext | None:
    if settings.tls_cert is None:
        if settings.tls_key:
            raise CallError("--tls-key needs its certificate. Add --tls-cert.")
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    load_certificate(context, settings.tls_cert, settings.tls_key)
    return context


def _own_topics(device: Device) -> MayPublish:
    topics = TopicTree((each, each) for own in device.topics for each in (own, *campbell_report_filters(own)))
    return lambda topic: bool(topics.matching(topic))


def _any_topic(topic: str) -> bool:
    return True


def _password_matches(given: bytes | None, password: str) -> bool:
    return hmac.compare_digest(given or b"", password.encode(errors="surrogateescape"))


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()


def _signature(digest: bytes, text: str) -> str:
    return hmac.new(digest, text.encode(), "sha256").hexdigest()


def author_of(access: Access, caller: Caller, claimed: str | None) -> str | None:
    """The name to record: a named token's own, or else the claimed one, which must not be a token's name."""
    if caller.name:
        return caller.name
    if claimed and normalised_name(claimed) in map(normalised_name, access.operator_names):
        raise Problem(403, f'"{claimed}" has a token of its own, and signs only with that.')
    return claimed


def normalised_name(name: str) -> str:
    """Names that differ only in letter case, or in spaces around them, are the same."""
    return name.strip().casefold()


def party_of(parties: Sequence[str], caller: Caller, claimed: str | None, token_names: Collection[str]) -> str:
    """The party that the caller agrees for. A named token agrees only for its own name, and no other token does."""
    by_name = {normalised_name(party): party for party in parties}
    listed = " or ".join(f'"{party}"' for party in parties)
    if caller.name:
        party = by_name.get(normalised_name(caller.name))
        if party is None:
            raise Problem(403, f'The token "{caller.name}" is no party to this test. Only {listed} can agree.')
        if claimed and by_name.get(normalised_name(claimed), party) != party:
            raise Problem(403, f'The token "{caller.name}" cannot agree for "{claimed}".')
        return party
    party = by_name.get(normalised_name(claimed or ""))
    if party is None:
        raise Problem(422, f"The plan names parties, so say which one agrees: give `party` as {listed}.")
    if normalised_name(party) in map(normalised_name, token_names):
        raise Problem(403, f'"{party}" has a token of its own, and agrees only with that.')
    return party
