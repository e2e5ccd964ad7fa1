"""The service's settings. Each field is an option of `serve` and a WINDWATCH_ environment variable."""

from ipaddress import ip_address
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from ingest.mqtt.broker import Broker
from stream_calc.plan.sources import TopicFilter


class Settings(BaseModel):
    """A field that may hold a secret has `repr=False`."""

    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)

    host: str = Field("127.0.0.1", min_length=1, description="The address for HTTP and the MQTT listener.")
    port: int = Field(8000, ge=0, le=65535, description="The HTTP port.")
    db: str = Field("sqlite:///windwatch.db", repr=False, description="The database, as a SQLAlchemy URL.")
    mqtt_port: int = Field(1883, ge=0, le=65535, description="The port of the built-in MQTT listener.")
    broker: str | None = Field(
        None, repr=False, description="Subscribe to mqtt[s]://[user:password@]host:port instead of listening."
    )
    broker_fallback: list[str] = Field(
        [], repr=False, description="Another node of the broker's cluster, tried in turn. It may be repeated."
    )
    broker_topic: list[TopicFilter] = Field(
        [], description="One wide subscription, such as north/#, in place of all that it covers. It may be repeated."
    )
    worker: str = Field(
        "main",
        pattern=r"^\w[\w.-]{0,63}$",
        description="This process's name in a fleet, as one word. A second process of the same name stands by.",
    )
    takeover_seconds: float = Field(
        30, ge=4, le=86_400, description="How long a worker may hang before its standby takes over."
    )
    unread_quota_gb: float = Field(
        5, gt=0, description="How much a worker keeps of messages that no plan reads, measured as they were sent."
    )
    log_format: Literal["text", "json"] = Field("text", description="How log lines are written.")

    token: str | None = Field(None, repr=False, description="The bearer token that may read and write.")
    viewer_token: str | None = Field(None, repr=False, description="The bearer token that may only read.")
    mqtt_password: str | None = Field(None, repr=False, description="The password of the built-in MQTT listener.")
    access: Path | None = Field(None, description="A TOML file of named tokens and device passwords.")
    signing_key: Path | None = Field(None, description="A PEM key that signs bundles, in place of the database's own.")
    allow_host: list[str] = Field([], description="A name by which browsers reach the service. It may be repeated.")
    tls_cert: Path | None = Field(None, description="A PEM certificate. HTTP and the listener then speak only TLS.")
    tls_key: Path | None = Field(None, description="Its key, if that is in another file.")
    broker_ca: Path | None = Field(None, description="The CA of the broker's certificate, if not a public one.")
    broker_cert: Path | None = Field(None, description="A client certificate for the broker.")
    broker_key: Path | None = Field(None, description="Its key, if that is in another file.")

    webhook: list[str] = Field([], repr=False, description="A URL that gets notices as JSON. It may be repeated.")
    webhook_secret: str | None = Field(None, repr=False, description="The key with which those are signed.")
    slack_webhook: list[str] = Field([], repr=False, description="A Slack webhook's URL. It may be repeated.")
    teams_webhook: list[str] = Field([], repr=False, description="A Teams workflow's URL. It may be repeated.")
    smtp: str | None = Field(None, repr=False, description="The mail server: smtp[s]://[user:password@]host:port.")
    email_to: list[str] = Field([], description="An address that gets notices. It may be repeated.")
    email_from: str | None = Field(None, description="Their sender, if not the server's user or the recipient.")
    alert_topic: str | None = Field(None, description="An MQTT topic that gets notices as JSON.")
    alert_broker: str | None = Field(None, repr=False, description="That topic's broker, if it is not --broker.")
    heartbeat: str | None = Field(
        None, repr=False, description="A watchdog's URL, fetched each minute while all is well."
    )

    def brokers(self) -> list[Broker]:
        """`--broker` and its fallbacks, in the order in which they are tried. Empty with the built-in listener."""
        urls = [self.broker, *self.broker_fallback] if self.broker else []
        return [Broker.from_url(url, ca=self.broker_ca, cert=self.broker_cert, key=self.broker_key) for url in urls]


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
