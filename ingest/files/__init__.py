"""Read users' files, as loggers write them and as spreadsheets save them."""

from ingest.files.farm_file import read_farm_rows
from ingest.files.reader import read_rows

__all__ = ["read_farm_rows", "read_rows"]
