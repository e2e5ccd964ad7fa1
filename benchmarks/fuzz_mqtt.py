"""Feeds the listener's protocol and the payload decoders with damaged input, in this process.

python -m benchmarks.fuzz_mqtt --rounds 1000000
"""

import logging
import math
import time
from collections import Counter
from random import Random

import orjson
import typer

from ingest.cells.stamps import EARLIEST_MS
from ingest.mqtt.packets import binary, packet
from ingest.payloads.decoder import Decoder
from ingest.payloads.sparkplug import Payload
from service.intake.batch import LARGE_BYTES
from stream_calc.times import DAY_MS
from tests.support.decoding import NOW_MS, T0_MS, plan_with
from tests.support.wire import CONNECT_4, CONNECT_5, DISCONNECT, PING, Wire, publish

_SPLINTERS = (
    *(bytes([each]) for each in b'\0\x01\x7f\x80\xff"\\{}[],:= \n#+/-.e'),
    *b"null nan true 1e400 -1 0000 9999 18446744073709551616 \\ud800 \\u0000 [] {} \xff\xff\xff\x7f +99:99".split(),
)
_WILL_AND_PASSWORD = packet(0x10, binary(b"MQTT") + b"\5\xc6\0\x3c\3\x21\0\x14\0\0\0" + binary(b"word") * 4)
_SESSIONS = (
    CONNECT_4 + publish(b"row" * 50) + publish(qos=2) + b"\x62\2\0\7" + b"\x82\x08\0\1\0\3a/#\1" + PING + DISCONNECT,
    CONNECT_5 + publish(properties=b"\2\1\1") + b"\x82\x07\0\1\0\0\1#\1" + b"\xa2\6\0\2\0\0\1#" + PING,
    _WILL_AND_PASSWORD + publish(qos=0, properties=b"\0") * 3,
)
_METRIC = {
    "name": b"P",
    "alias": 1,
    "datatype": 3,
    "properties": {"keys": [b"engUnit"], "values": [{"string_value": b"W"}]},
}
_SPARKPLUG = "spBv1.0/site/{}/gw/mast"
_MESSAGES = (
    ("site/mast", b'{"time": "2026-03-14T10:20:01.5+01:00", "P": 941.5, "id": 1, "b": nan, "c": "text"}'),
    ("site/mast", b'[{"ts": 1773483600000, "a": {"b": [1, 2]}, "id": "1"}, {"ts": "14 Mar 2026 10:20 pm", "P": 1}]'),
    ("site/mast", b'{"head":{"fields":[{"name":"P","units":"W"}]},"data":[{"time":"2026-03-14T10:20:00","vals":[8]}]}'),
    ("site/mast", b'{"properties":{"observationNames":["P"],"observations":{"2026-03-14T10:20:00Z":[8.21]}}}'),
    ("site/mast", b'{"metrics":[{"fields":{"P":8.21},"name":"mast","tags":{"id":"1"},"timestamp":1773483600}]}'),
    ("site/mast", b'meter,id=1 P=941.5,wh=18i,on=true,s="a \\" b" 1773483600000000000\nm a=1\n'),
    ("site/P", b"8.21"),
    (_SPARKPLUG.format("DBIRTH"), Payload(timestamp=T0_MS, metrics=[_METRIC | {"int_value": 5}]).SerializeToString()),
    (
        _SPARKPLUG.format("DDATA"),
        Payload(timestamp=T0_MS, metrics=[{"alias": 1, "float_value": 1}]).SerializeToString(),
    ),
    ("spBv1.0/site/NDEATH/gw", Payload(metrics=[{"name": b"bdSeq", "long_value": 1}]).SerializeToString()),
)


def damaged(data: bytes, random: Random) -> bytes:
    for _ in range(random.choice((1, 1, 2, 5))):
        start = random.randrange(len(data) + 1)
        end = start + random.choice((0, 1, 1, 2, 8))
        piece = data[random.randrange(len(data) + 1) :][: random.randrange(30)]
        patch = random.choice((b"", random.randbytes(end - start), random.choice(_SPLINTERS), piece))
        data = data[:start] + patch + data[end:]
    return data


def fuzz_listener(rounds: int, seed: int) -> Counter[str]:
    """However a stream is damaged, nothing is raised, and how it is cut into reads changes nothing that is taken."""
    random, outcomes = Random(seed), Counter[str]()
    for _ in range(rounds):
        stream, step = damaged(random.choice(_SESSIONS), random), random.choice((1, 3, 17))
        whole, cut = Wire(), Wire()
        whole.send(stream)
        for start in range(0, len(stream), step):
            cut.send(stream[start : start + step])
        assert whole.inbox.taken == cut.inbox.taken, stream
        assert (whole.commit(), whole.closed) == (cut.commit(), cut.closed), stream
        outcomes["closed" if whole.closed else "open"] += 1
        outcomes["messages taken"] += len(whole.inbox.taken)
    return outcomes


def _decoder() -> Decoder:
    return Decoder(
        [
            plan_with("plain", topic="site/+", channels={"power_kw": "P"}, time_zone="Europe/Berlin"),
            plan_with("picky", where={"id": "1"}, format="json"),
            plan_with("bare", topic="site/P", format="value"),
            plan_with("sparkplug", topic=_SPARKPLUG.format("DDATA")),
        ]
    )


def fuzz_decoder(rounds: int, seed: int) -> Counter[str]:
    """However a payload is damaged, it gives rows that storage can hold, or a reason that is about the payload."""
    random, outcomes, decoder = Random(seed), Counter[str](), _decoder()
    for number in range(rounds):
        decoder = decoder if number % 2000 else _decoder()  # before it has met its fill of field names
        topic, sound = random.choice(_MESSAGES)
        payload = damaged(sound, random)
        for share in decoder.decode(topic, payload, NOW_MS + 1000 * number):
            assert "windwatch failed" not in str(share.refusal), payload
            orjson.dumps((share.rows, str(share.refusal)), default=tuple)
            for time_ms, fields in share.rows:
                assert EARLIEST_MS <= time_ms <= NOW_MS + 1000 * number + DAY_MS, payload
                assert all(each is None or isinstance(each, str) or math.isfinite(each) for each in fields.values())
            outcomes["refused" if share.refusal else "read"] += 1
    return outcomes


def costliest_payloads() -> dict[str, float]:
    """CPU seconds for payloads of the largest size that are made to be slow."""

    def filled(start: bytes, piece: bytes, end: bytes = b"") -> bytes:
        count = (LARGE_BYTES - 100) // len(piece.replace(b"%06d", b"000000"))
        return start + b"".join(piece % each if b"%" in piece else piece for each in range(count)) + end

    payloads = {
        "many fields": filled(b'{"ts":1773483600', b',"%06d":1', b"}"),
        "a long list in a row": filled(b'{"ts":1773483600,"a":[1', b",1", b"]}"),
        "many nan": filled(b"[1", b",nan", b"]"),
        "many digits": filled(b"[x", b"1"),
        "many lines": filled(b"", b"m a=1\n"),
        "a long line": filled(b"m a=1", b",b=1"),
        "a long stamp": filled(b'{"name":"m","fields":{"a":1},"timestamp":"', b"1 ", b'"}'),
        "many envelopes": filled(b'{"head":{"fields":[]},"data":[{}', b",{}", b"]}"),
        "many observations": filled(b'{"properties":{"observationNames":[],"observations":{"":1', b',"%06d":1', b"}}}"),
        "many nested rows": filled(b"[{}", b',{"ts":1773483600,"a":[1' + b",1" * 99 + b"]}", b"]"),
        "many metrics": filled(b"", b"\x12\0"),
    }
    costs = {}
    for name, payload in payloads.items():
        decoder, began_s = _decoder(), time.process_time()
        decoder.decode(_SPARKPLUG.format("DDATA") if name == "many metrics" else "site/x", payload, NOW_MS)
        costs[name] = round(time.process_time() - began_s, 2)
    return costs


def main(rounds: int = 100_000, seed: int = 1) -> None:
    logging.disable(logging.WARNING)
    print("listener:", dict(fuzz_listener(rounds, seed)))
    print("decoders:", dict(fuzz_decoder(rounds, seed)))
    print("CPU seconds for 4 MiB:", costliest_payloads())


if __name__ == "__main__":
    typer.run(main)
