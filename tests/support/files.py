"""Small files written by a test, and their readings as plain lists."""

import io
import zipfile
from dataclasses import dataclass, field

import numpy as np
from openpyxl import Workbook

from ingest.files import read_rows
from stream_calc.plan import Plan
from stream_calc.readings.mapping import calibrated_channels
from stream_calc.times import to_iso


@dataclass
class Read:
    times: list = field(default_factory=list)
    channels: dict = field(default_factory=dict)
    """None for no value, and rounded far below any sensor's resolution."""
    notes: list = field(default_factory=list, compare=False)


def plan_with(tables=None, **source):
    sources = [{"name": "logger", "kind": "segments"} | source]
    return Plan.model_validate({"turbine": {"id": "t1"}, "sources": sources} | (tables or {}))


def write(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def read_file(path, plan):
    found = Read()
    for rows in read_rows(path, plan.source(), plan=plan, note=found.notes.append):
        found.times += map(to_iso, rows.time_ms)
        for name, values in calibrated_channels(plan, rows).items():
            found.channels.setdefault(name, []).extend(None if np.isnan(x) else round(x, 7) for x in values.tolist())
    return found


def zipped(members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def workbook(**sheets):
    book, packed = Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(packed)
    return packed.getvalue()
