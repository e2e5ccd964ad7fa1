"""Open a file as sheets of text cells. It may be delimited text or a workbook, plain or packed with gzip or zip."""

import gzip
import io
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, TypeAlias, cast
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile

from ingest.files.delimited import read_delimited
from ingest.files.sheet import Block, Sheet
from ingest.files.text import encoding_of
from stream_calc.errors import InputError

Opener: TypeAlias = Callable[[], AbstractContextManager[IO[bytes]]]

UNPACKED_ALLOWANCE_BYTES = 128 * 2**20
UNPACKED_RATIO = 200
"""A file may unpack to the allowance plus this many times its size. Logger data packs 4 to 60 times."""

_TAR_MARK_AT = 257
_MAX_NESTING = 3
_MAX_FILES = 20_000
_GZIP, _ZIP, _OLD_EXCEL = b"\x1f\x8b", (b"PK\x03\x04", b"PK\x05\x06"), b"\xd0\xcf\x11\xe0"


def sheets_of(file: Path | bytes, name: str, on_progress: Callable[[float], None] | None = None) -> Iterator[Sheet]:
    """The tables in a file. The content tells its kind, never the extension."""
    with read_errors(name):
        if isinstance(file, Path) and not file.is_file():
            file = file.read_bytes()  # a pipe can be read only once, and a sheet may be read again
        size = file.stat().st_size if isinstance(file, Path) else len(file)
        limit = UNPACKED_ALLOWANCE_BYTES + UNPACKED_RATIO * size
        streams: list[IO[bytes]] = []
        for sheet in _sheets(partial(_open, file, streams), name, limit, 0):
            yield (
                sheet._replace(blocks=partial(_reporting, sheet, streams, size, on_progress)) if on_progress else sheet
            )


def _open(file: Path | bytes, streams: list[IO[bytes]]) -> IO[bytes]:
    streams.append(file.open("rb") if isinstance(file, Path) else io.BytesIO(file))
    return streams[-1]


def _reporting(sheet: Sheet, streams: list[IO[bytes]], size: int, report: Callable[[float], None]) -> Iterator[Block]:
    """The sheet's blocks. With each, report the share of the file that its latest open stream has read."""
    for block in sheet.blocks():
        report(next((each.tell() for each in reversed(streams) if not each.closed), size) / max(size, 1))
        yield block


@contextmanager
def read_errors(name: str) -> Iterator[None]:
    """Turn a failure to read or unpack a file into an InputError that says what to do."""
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{name}: there is no such file. Check the name and the folder.") from None
    except IsADirectoryError:
        raise InputError(f"{name} is a folder. Name the files in it.") from None
    except (EOFError, zlib.error, gzip.BadGzipFile, BadZipFile) as error:
        raise InputError(f"{name}: the archive is damaged or cut short ({error}). Copy it again.") from None
    except OSError as error:
        raise InputError(f"{name} cannot be read: {error.strerror or error}.") from None


def _check_size(name: str, limit: int, size: int) -> None:
    if size > limit:
        raise InputError(f"{name} unpacks to over {limit // 2**20} MB. If it really is data, give it as plain CSV.")


@contextmanager
def _open_gzip(outer: Opener) -> Iterator[IO[bytes]]:
    with outer() as packed, gzip.GzipFile(mode="rb", fileobj=packed) as stream:
        yield cast(IO[bytes], stream)


def _check_gzip_size(opener: Opener, name: str, limit: int) -> None:
    """A gzip file does not declare its size. Unpacking it is many times faster than parsing it, so that comes first."""
    with opener() as stream:
        while stream.read(2**20):
            _check_size(name, limit, stream.tell())


def _open_member(archive: ZipFile, member: str, name: str) -> IO[bytes]:
    try:
        return archive.open(member)
    except RuntimeError:
        raise InputError(f"{name} is encrypted. Unpack it first.") from None
    except ValueError as error:
        raise BadZipFile(error) from None


def _sheets(opener: Opener, name: str, limit: int, depth: int) -> Iterator[Sheet]:
    with opener() as stream:
        magic = stream.read(_TAR_MARK_AT + 5)
    if depth > _MAX_NESTING:
        raise InputError(f"{name} holds archives within archives. Unpack it first.")
    if magic.startswith(_GZIP):
        _check_gzip_size(partial(_open_gzip, opener), name, limit)
        yield from _sheets(partial(_open_gzip, opener), name, limit, depth + 1)
    elif magic.startswith(_ZIP):
        yield from _zipped_sheets(opener, name, limit, depth + 1)
    elif magic.startswith(_OLD_EXCEL):
        raise InputError(f"{name} is an old or protected Excel workbook. Save it as .xlsx with no password, or as CSV.")
    elif magic[_TAR_MARK_AT:] == b"ustar" and 0 in magic:
        raise InputError(f"{name} is a tar archive. Unpack it, or pack its files with zip.")
    else:
        with opener() as stream:
            encoding = encoding_of(stream)
        yield Sheet(name, partial(_delimited, opener, encoding, name))


def _delimited(opener: Opener, encoding: str, name: str) -> Iterator[Block]:
    with read_errors(name), opener() as stream:
        yield from read_delimited(stream, encoding, name)


def _zipped_sheets(opener: Opener, name: str, limit: int, depth: int) -> Iterator[Sheet]:
    with opener() as stream, _open_zip(stream) as archive:
        sizes = {each.filename: each.file_size for each in archive.infolist() if not each.filename.endswith("/")}
        total = sum(sizes.values())  # zipfile never yields more than the declared sizes
        _check_size(name, limit, total)
        if {each.compress_type for each in archive.infolist()} - {ZIP_STORED, ZIP_DEFLATED}:
            # zipfile unpacks the other methods with no bound on memory
            raise InputError(f"{name} is packed by an unusual method. Unpack it, or pack it with Deflate.")
        if len(sizes) > _MAX_FILES:
            raise InputError(f"{name} holds over {_MAX_FILES} files. Split it into several archives.")
        if "xl/workbook.xml" in sizes:
            from ingest.files.workbook import worksheets  # openpyxl is slow to import

            held = sum(size for part, size in sizes.items() if not part.startswith(("xl/worksheets/", "xl/media/")))
            _check_size(name, UNPACKED_ALLOWANCE_BYTES, held)  # only the sheets are streamed
            stream.seek(0)
            yield from worksheets(stream.read(), name)
        elif "mimetype" in sizes and "content.xml" in sizes:
            from ingest.files.opendocument import ods_sheets

            yield from ods_sheets(partial(_open_member, archive, "content.xml", name), name)
        else:
            for member in sorted(each for each in sizes if not _is_system_file(each)):
                inner = f"{name} ({member})"
                share = limit * sizes[member] // max(total, 1)
                yield from _sheets(partial(_open_member, archive, member, inner), inner, share, depth)


def _open_zip(stream: IO[bytes]) -> ZipFile:
    try:
        return ZipFile(stream)
    except (NotImplementedError, ValueError) as error:
        raise BadZipFile(error) from None


def _is_system_file(member: str) -> bool:
    return any(part.startswith((".", "__MACOSX", "~$")) for part in PurePosixPath(member).parts)
