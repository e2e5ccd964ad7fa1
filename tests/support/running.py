"""The running calculation over rows and blobs kept in memory, and a comparison of results."""

import numpy as np

from stream_calc.pieces import BlockSize
from stream_calc.running.step import advance
from stream_calc.running.view import CalculationView
from stream_calc.times import Span
from tests.support.results import assert_same_results


class Running:
    """It stands where the service's storage and calculator do, and counts what each step reads."""

    def __init__(self, plan, logbook=()):
        self.plan, self.logbook = plan, list(logbook)
        self.chunks, self.blobs = [], {}
        self.rows_read, self.keys_read = 0, []

    def rows(self, span):
        for rows in self.chunks:
            if (inside := (rows.time_ms >= span.from_ms) & (rows.time_ms < span.to_ms)).any():
                self.rows_read += int(inside.sum())
                yield rows.take(inside)

    def sizes(self, span):
        found = (BlockSize(each.from_ms, each.to_ms - 1, rows.size) for rows in self.chunks for each in _spans(rows))
        return [each for each in found if each.touches(span)]

    def first_stamp_ms(self, from_ms):
        later = [rows.time_ms[rows.time_ms >= from_ms] for rows in self.chunks]
        return min((int(each.min()) for each in later if len(each)), default=None)

    def load(self, keys):
        self.keys_read += keys
        return {key: self.blobs[key] for key in keys if key in self.blobs}

    def add(self, *chunks, as_of_ms):
        self.chunks += chunks
        return self.step(as_of_ms, [span for rows in chunks for span in _spans(rows)])

    def withdraw(self, chunk, as_of_ms):
        self.chunks = [rows for rows in self.chunks if rows is not chunk]
        return self.step(as_of_ms, _spans(chunk))

    def step(self, as_of_ms, stale=()):
        self.rows_read, self.keys_read = 0, []
        step = advance(self.plan, self.logbook, self, stale, as_of_ms)
        merged = ({} if step.reset else self.blobs) | step.writes
        self.blobs = {key: blob for key, blob in merged.items() if blob is not None}
        return step

    @property
    def view(self):
        return CalculationView.of(self)


def _spans(rows):
    return [Span(int(rows.time_ms.min()), int(rows.time_ms.max()) + 1)] if len(rows) else []


def assert_same_analysis(running, analysis, as_of_ms):
    view = running.view
    segments = view.segments()
    assert segments.start_ms.tolist() == analysis.segments.start_ms.tolist()
    for name in {*segments.names, *analysis.segments.names} if len(segments) else ():
        if not np.array_equal(segments[name], analysis.segments[name], equal_nan=True):
            np.testing.assert_allclose(segments[name], analysis.segments[name], rtol=1e-12, atol=1e-12, err_msg=name)
    found = view.results(as_of_ms, is_watching=False)
    assert_same_results(found.model_dump(mode="json"), analysis.results.model_dump(mode="json"))
