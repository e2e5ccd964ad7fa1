"""A bundle's files: in its zip file, unpacked, or packed again by an ordinary tool."""

import csv
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar
from zipfile import BadZipFile, ZipFile

from pydantic import ValidationError

from service.issuing.bundle import MANIFEST
from stream_calc.errors import InputError

Parsed = TypeVar("Parsed")

_LEFT_BY_FILE_MANAGERS = {"__MACOSX", ".DS_Store", "Thumbs.db", "desktop.ini"}


class Contents(NamedTuple):
    openers: Mapping[str, Callable[[], bytes]]

    def read(self, name: str) -> bytes:
        if name not in self.openers:
            raise InputError(f"{name}: it is missing")
        try:
            return self.openers[name]()
        except (BadZipFile, zlib.error, OSError, EOFError, RuntimeError) as error:
            raise InputError(f"{name}: it is damaged ({error})") from None

    def parsed(self, name: str, parse: Callable[[bytes], Parsed]) -> Parsed:
        try:
            return parse(self.read(name))
        except ValidationError as error:
            fault = error.errors()[0]
            raise InputError(": ".join(filter(None, (name, ".".join(map(str, fault["loc"])), fault["msg"])))) from None
        except (ValueError, csv.Error) as error:
            raise InputError(f"{name}: it cannot be read ({error})") from None


@contextmanager
def opened(path: Path) -> Iterator[Contents]:
    if path.is_dir():
        files = (each for each in path.rglob("*") if each.is_file())
        yield _from_the_manifest_down({each.relative_to(path).as_posix(): each.read_bytes for each in files})
        return
    try:
        archive = ZipFile(path)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    except BadZipFile:
        raise InputError(f"{path} is no zip file, or is cut short. Download the bundle again.") from None
    with archive:
        names = [each.filename for each in archive.infolist() if not each.is_dir()]
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise InputError(f"{path} was altered: it holds {twice} twice.")
        yield _from_the_manifest_down({name: partial(archive.read, name) for name in names})


def _from_the_manifest_down(found: Mapping[str, Callable[[], bytes]]) -> Contents:
    """Zipping a folder puts its name before every path, and some tools write a backslash for a slash."""
    openers = {name.replace("\\", "/"): each for name, each in found.items()}
    if len(openers) < len(found):
        raise InputError("The bundle was altered: it holds a file twice.")
    names = [name for name in openers if _LEFT_BY_FILE_MANAGERS.isdisjoint(name.split("/"))]
    folder = next((name.removesuffix(MANIFEST) for name in names if name.endswith(f"/{MANIFEST}")), "")
    if not all(name.startswith(folder) for name in names):
        folder = ""
    return Contents({name.removeprefix(folder): openers[name] for name in names})
