"""Errors in users' files."""

from stream_calc.errors import InputError


class NotATableError(InputError):
    """This file or sheet holds no table. Others in the same archive or workbook can still be read."""


class CellError(InputError):
    """A bad cell, at this index of its column. The caller adds the name of the file and the line."""

    def __init__(self, index: int, cause: object) -> None:
        super().__init__(str(cause))
        self.index = index
