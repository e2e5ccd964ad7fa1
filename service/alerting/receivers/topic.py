"""A topic at an MQTT broker. It gets the webhook's JSON at QoS 1, not retained."""

import asyncio
from collections import deque

from ingest.mqtt.broker import Broker
from ingest.mqtt.publisher import Publisher
from service.alerting.outbox import Notice
from service.alerting.receivers.base import TIMEOUT_S, NotDelivered
from service.settings import Settings
from stream_calc.errors import CallError, InputError


class Topic:
    name = "mqtt"

    def __init__(self, settings: Settings, topic: str) -> None:
        if set(topic) & set("+#") or topic.startswith("$") or not topic.isprintable() or len(topic) > 1000:
            raise CallError("--alert-topic must be a plain topic without + or #, like windwatch/alerts.")
        if settings.alert_broker:
            self._brokers = deque([Broker.from_url(settings.alert_broker)])
        elif settings.broker:
            certificates = {"ca": settings.broker_ca, "cert": settings.broker_cert, "key": settings.broker_key}
            self._brokers = deque(
                Broker.from_url(url, **certificates) for url in (settings.broker, *settings.broker_fallback)
            )
        else:
            raise CallError("--alert-topic needs --broker or --alert-broker: the built-in listener forwards nothing.")
        self._topic = topic

    async def send(self, notice: Notice) -> None:
        try:
            async with asyncio.timeout(TIMEOUT_S), Publisher(self._brokers[0], patience_s=0) as publisher:
                await publisher.publish(self._topic, notice.model_dump_json().encode())
        except (TimeoutError, InputError) as error:
            self._brokers.rotate(-1)  # the next attempt goes to the cluster's next node
            raise NotDelivered(str(error) or f"no answer in {TIMEOUT_S} s") from None
