"""The logbook as CSV, in the form that `analyse --logbook` and the import read."""

import csv
from collections.abc import Iterable
from io import StringIO

from ingest.files.logbook_table import guarded
from stream_calc.logbook import Entry

_COLUMNS = (
    *("id", "from", "to", "action", "state", "reason", "author"),
    *("time_class", "source", "shift_seconds", "subject", "agreed_by"),
)


def logbook_csv(entries: Iterable[Entry]) -> str:
    text = StringIO()
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(_COLUMNS)
    for entry in entries:
        fields = entry.model_dump(mode="json") | {"agreed_by": "; ".join(entry.agreed_by)}
        writer.writerow(guarded(cell) if isinstance(cell, str) else cell for cell in map(fields.get, _COLUMNS))
    return text.getvalue()
