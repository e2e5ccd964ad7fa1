"""Check the lines among a table's rows that have no time."""

import re
from collections.abc import Callable, Sequence

from ingest.cells import stamps
from ingest.cells.names import name_key
from ingest.cells.numbers import is_number
from ingest.files.header import MAX_REMARKS, Header, cells_of, could_be_names, header_at, is_comment
from ingest.files.makers import AMMONIT
from ingest.files.sheet import HEAD_LINES
from stream_calc.errors import InputError


class UntimedLines:
    """Checks lines with no time: remarks, totals, repeated headers, or rows that have lost their stamp.

    Consecutive lines are checked together, since a header's title is recognised only by the names below it.
    """

    def __init__(self, name: str, header: Header, time_indices: Sequence[int], note: Callable[[int, str], None]):
        self._name, self._header, self._time_indices, self._note = name, header, time_indices, note
        self._run: list[tuple[int, tuple[str, ...], bool]] = []
        self.remarks: list[str] = []
        """The first of the lines that were left out."""

    def add(self, line: int, row: Sequence[str]) -> None:
        if cells := cells_of(row):
            self._run.append((line, cells, is_comment(row)))
        if len(self._run) > HEAD_LINES:
            self.close()

    def close(self) -> None:
        """Check the lines gathered so far. Call it when timed rows resume, and at the end of the sheet."""
        run, self._run = self._run, []
        rows = [cells for _, cells, _ in run]
        if self._header.title_rows.issuperset(rows):
            return
        at = next((index for index, cells in enumerate(rows) if self._is_names(cells)), None)
        if at is not None:
            later = header_at(rows, at, run[at][0])
            self._check_same(later)
            # What stands above the names is the next file's title, unless it is a row that has lost its time.
            above = [each for each in run[:at] if sum(map(is_number, each[1])) > max(2, len(later.names) / 2)]
            run = above + run[later.body_index :]
        for line, cells, is_remark in run:
            if cells not in self._header.title_rows:
                if len(self.remarks) < MAX_REMARKS:
                    self.remarks.append("\t".join(cells))
                if not is_remark:
                    self._check(line, cells)

    def _is_names(self, cells: tuple[str, ...]) -> bool:
        return name_key(self._header.names[self._time_indices[0]]) in map(name_key, cells) and could_be_names(cells)

    def _check_same(self, later: Header) -> None:
        first = self._header
        columns = range(min(len(first.names), len(later.names)))
        changes = {
            "the columns change": list(map(name_key, later.names)) != list(map(name_key, first.names)),
            "the units change": any(later.unit(i).lower() not in ("", first.unit(i).lower()) for i in columns)
            or later.metadata.units not in ((), first.metadata.units),
            "the time zone changes": later.metadata.zone_text not in (None, first.metadata.zone_text),
            "the stamped end changes": later.metadata.stamp not in (None, first.metadata.stamp),
            "the turbine changes": later.metadata.turbine not in (None, first.metadata.turbine),
        }
        for change in (change for change, is_so in changes.items() if is_so):
            raise InputError(f"{self._name}, line {later.line_number}: {change} here. Split the file at this header.")

    def _check(self, line: int, cells: tuple[str, ...]) -> None:
        """Remarks and totals are left out with a note. A row of data with no time is an error."""
        first = next((cell for cell in cells if cell), "")
        if not first or (self._header.metadata.maker == AMMONIT and re.match(r"\[|[^=]+=", first)):
            return
        time_text = " ".join(cells[index] for index in self._time_indices if index < len(cells)).strip()
        is_labelled = re.fullmatch(r"[^\W\d]\D*|\d+ [^\W\d]\D*", time_text or first) is not None
        is_fragment = len(cells) == 1 < len(self._header.names)
        if is_labelled or is_fragment or not (any(map(is_number, cells)) or time_text[:1].isdigit()):
            self._note(line, "this line has no time. It is left out, as are any like it.")
        elif time_text:
            raise InputError(f"{self._name}, line {line}: {stamps.unreadable_error(time_text)}")
        else:
            raise InputError(f"{self._name}, line {line}: this row has values but no time. Add it, or delete the row.")
