"""Read users' files, as loggers write them and as spreadsheets save them."""

from ingest.files.reader import read_rows

__all__ = ["read_rows"]
