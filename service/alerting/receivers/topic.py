"""A topic at an MQTT broker. It gets the webhook's JSON at QoS 1, not retained."""

import asyncio

from ingest.mqtt.broker import Broker
from ingest.mqtt.publisher import Publisher
from service.alerting.outbox import Notice
from service.alerting.receivers.base import TIMEOUT_S, NotDelivered
from service.settings import Settings
from stream_calc.errors import InputError


class Topic:
    name = "mqtt"

    def __init__(self, settings: Settings, topic: str) -> None:
        if set(topic) & set("+#") or topic.startswith("$") or not topic.isprintable() or len(topic) > 1000:
            raise InputError("--alert-topic must be a plain topic without + or #, like windwatch/alerts.")
        if settings.alert_broker:
            broker = Broker.from_url(settings.alert_broker)
        elif settings.broker:
            certificates = {"ca": settings.broker_ca, "cert": settings.broker_cert, "key": settings.broker_key}
            broker = Broker.from_url(settings.broker, **certificates)
        else:
            raise InputError("--alert-topic needs --broker or --alert-broker: the built-in listener forwards nothing.")
        self._broker, self._topic = broker, topic

    async def send(self, notice: Notice) -> None:
        try:
            async with asyncio.timeout(TIMEOUT_S), Publisher(self._broker, patience_s=0) as publisher:
                await publisher.publish(self._topic, notice.model_dump_json().encode())
        except TimeoutError:
            raise NotDelivered(f"no answer in {TIMEOUT_S} s") from None
        except InputError as error:
            raise NotDelivered(str(error)) from None
