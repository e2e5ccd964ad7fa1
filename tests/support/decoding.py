"""One source's view of messages, without a transport."""

import json

from ingest.payloads.decoder import Decoder
from stream_calc.plan import Plan

T0_MS = 1_773_483_600_000  # 2026-03-14T10:20:00Z
NOW_MS = T0_MS + 5000


def plan_with(turbine_id="t1", **source):
    return Plan.model_validate(
        {"turbine": {"id": turbine_id}, "sources": [{"name": "mast", "topic": "site/mast"} | source]}
    )


class Hearing:
    """`source` are the keys of the plan's one source. What the decoder publishes is kept in `published`."""

    def __init__(self, **source):
        self.decoder = Decoder([plan_with(**source)])
        self.published = []
        self.is_heard = True
        self.decoder.publish = lambda *message: self.published.append(message) or self.is_heard

    def read(self, payload, topic="site/mast", received_ms=NOW_MS, retained=False):
        """The rows, as (milliseconds after T0_MS, fields), and the refusal."""
        if not isinstance(payload, bytes):
            payload = (payload if isinstance(payload, str) else json.dumps(payload)).encode()
        shares = self.decoder.decode(topic, payload, received_ms, retained)
        assert len(shares) <= 1
        rows = [(row.time_ms - T0_MS, row.fields) for share in shares for row in share.rows]
        return rows, str(shares[0].refusal) if shares and shares[0].refusal else None

    def rows(self, *arguments, **options):
        rows, refusal = self.read(*arguments, **options)
        assert refusal is None
        return rows

    def refusal(self, *arguments, **options):
        rows, refusal = self.read(*arguments, **options)
        assert not rows
        return refusal
