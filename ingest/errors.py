"""Errors in users' files."""

from stream_calc.errors import InputError


class NotATableError(InputError):
    """This part of a file holds something else. In an archive or a workbook, the other parts may still do."""


class CellError(InputError):
    """A fault at one index of a column. Whoever knows the file and the lines adds them."""

    def __init__(self, index: int, cause: object) -> None:
        super().__init__(str(cause))
        self.index = index
