"""A plan that is being written in the browser, with the files that were sent for it.

The browser names only files that it has sent. A path counts only where the plan's file on disk has it already.
"""

import filecmp
import re
import secrets
import shutil
import threading
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from ingest.plans.curves import read_curve
from ingest.plans.document import Key, PlanDocument, PlanError
from ingest.plans.editing import UNSAVED_PLAN, Tables, merged, remarks_of, tables_of, with_tables
from ingest.plans.loading import FILE_KEYS, check_plan_size, parse_document, plain_text, plan_of, read_text
from ingest.setup.drafting.data_file import identifier, preview_file
from ingest.setup.drafting.loggers import are_of_one_logger, draft_for_loggers
from service.errors import Problem
from stream_calc.errors import InputError
from stream_calc.plan import Plan

CURVE_KEY = "reference.power_curve"
_HEADING = "# A windwatch test plan. Change it in the dashboard's Plan view, or here: comments and edits are kept.\n"
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".json", ".xml", ".xlsx", ".ods", ".wtg", ".pow", ".gz", ".zip")
_MOST_FILES, _MOST_DRAFTS = 50, 16


class DataFile(NamedTuple):
    name: str
    path: Path
    columns: list[str]
    source: int
    """The index of its source in the plan."""


class PlanToSave(NamedTuple):
    """What saving would write."""

    text: str
    plan: Plan
    attachments: list[str]
    """The names of the sent files that the plan uses."""
    replaces: str | None
    """The text that the plan's file has now."""


class Draft:
    """`path` is the plan's file, or None for a new test, whose file will be made in `folder`."""

    def __init__(self, folder: Path, path: Path | None = None, turbine_id: str | None = None) -> None:
        self.id, self.folder, self.path, self.turbine_id = secrets.token_hex(16), folder, path, turbine_id
        self.lock = threading.Lock()
        self.previewed_text = read_text(path) if path else None
        """The file as it was when the user last saw what the changes do."""
        self.tables: Tables = tables_of(self.previewed_text or "", Path(path.name if path else ""))
        """What the form starts from."""
        self.remarks: dict[Key, str] = dict(remarks_of(self.previewed_text or ""))
        self.data_files: list[DataFile] = []
        self.source_files: list[DataFile] = []
        """For each source, the file that it was drafted from."""
        self.topic_keys: dict[str, Any] = {}
        """Of a new test that is drafted from messages: the source's keys that read them."""
        self._scratch = TemporaryDirectory(prefix="windwatch-draft-")
        self._attachments: dict[str, Path] = {}
        """The sent files that the plan may name, by the name that each will have beside it."""
        self._description_files: list[Path] = []
        """The curves, mast descriptions and certificates that a new test is drafted from."""

    def place_for(self, name: str) -> Path:
        """Where to put a file that is being sent. Only the last part of its name is used."""
        if len(self._attachments) + len(self._description_files) + len(self.data_files) >= _MOST_FILES:
            raise Problem(413, f"A draft takes {_MOST_FILES} files. Save it, and upload the others in the Data view.")
        plain = re.sub(r"[^\w .()+-]", "-", re.split(r"[/\\]", name)[-1])[-60:].strip(". ") or "file"
        folder = Path(self._scratch.name, secrets.token_hex(4))
        folder.mkdir()
        return folder / plain

    def without_paths(self, message: str) -> str:
        """Take the temporary folders out of a message: the user knows a sent file by its name alone."""
        return re.sub(rf"{re.escape(self._scratch.name)}[/\\]\w+[/\\]", "", message)

    def add_file(self, path: Path, name: str, key: str | None) -> str | None:
        """Take a sent file. With `key`, return the name that the plan should give under that key.

        A new test is drafted again with each file that has no key, and with its curve.
        """
        if key is None and self.path:
            raise Problem(422, "Say which `key` of the plan the file is for. Upload readings in the Data view.")
        if key is None and path.suffix.lower() == ".toml":
            raise InputError(f"{path.name} is a plan. Put it into the service's folder, with the files that it names.")
        if key == CURVE_KEY:
            read_curve(path)  # refuses a file that holds no curve
        if key is None and (columns := _columns_of(path)) is not None:
            alike = (index for index, each in enumerate(self.source_files) if are_of_one_logger(columns, each.columns))
            file = DataFile(name, path, columns, next(alike, len(self.source_files)))
            if file.source == len(self.source_files):
                self._draft_from([*self.source_files, file], self._description_files)
            self.data_files.append(file)
        elif self.path is None and key in (None, CURVE_KEY):
            self._draft_from(self.source_files, [*self._description_files, path])
        return self._attach(path) if key else None

    def add_topic(self, table: Path, keys: dict[str, Any]) -> None:
        """Draft from a topic. `table` holds the rows of its messages, and `keys` are the source's that read them."""
        self.topic_keys = keys
        self._draft_from([DataFile(keys["topic"], table, _columns_of(table) or [], 0)], [])

    def _draft_from(self, source_files: list[DataFile], descriptions: list[Path]) -> None:
        tables, remarks = draft_for_loggers([each.path for each in source_files], descriptions)
        for table, key in FILE_KEYS:
            for path in (each for each in descriptions if tables.get(table, {}).get(key) == each.as_posix()):
                tables[table][key] = self._attach(path)
                remarks.pop((table, key), None)
        if self.topic_keys:
            tables["turbine"]["id"] = identifier(self.topic_keys["topic"].removeprefix("wind/").rsplit("/", 1)[0])
            remarks["turbine", "id"] = "GUESS: from the topic"
            tables["sources"][0].pop("time_column", None)
            tables["sources"][0] |= self.topic_keys
        self.source_files, self._description_files = source_files, descriptions
        self.tables, self.remarks = tables, remarks

    def _attach(self, path: Path) -> str:
        """Return the name that the file will have beside the plan. It never takes the place of another."""
        stem, suffix = (path.stem, path.suffix) if path.suffix.lower() in _TABLE_SUFFIXES else (path.name, ".txt")
        names = _numbered_names(stem, suffix)
        name = next(each for each in names if _is_free_for(self._attachments.get(each, self.folder / each), path))
        self._attachments[name] = path
        return name

    def prepare(self, tables: Tables, base: Tables | None = None) -> PlanToSave:
        """Apply the form's changes since `base` to the file as it is now, and check the plan that results."""
        present = read_text(self.path) if self.path else None
        on_disk = tables_of(present or "", Path(self.path.name if self.path else ""))
        text = with_tables(present or _HEADING, merged(base or self.tables, tables, on_disk) if self.path else tables)
        text = plain_text(text)  # as it will be read from the file
        check_plan_size("The plan", len(text.replace("\n", "\r\n").encode()), "Shorten it.")  # with either line end
        document = parse_document(UNSAVED_PLAN, text)
        if document.tables.get("farm") != on_disk.get("farm"):  # it may name files too, and has no form
            raise InputError("[farm] can only be changed in the plan's file.")
        names = [_value(document.tables, *key) for key in FILE_KEYS]  # before `plan_of` puts tables in their place
        plan = plan_of(document, self._named_files(document, on_disk))
        if self.turbine_id not in (None, plan.turbine.id):
            raise turbine_id_error("turbine.id cannot be changed: the readings belong to it.")
        return PlanToSave(text, plan, [name for name in self._attachments if name in names], present)

    def _named_files(self, document: PlanDocument, on_disk: Tables) -> dict[str, Path]:
        """By key, where each file that the plan names is now."""
        paths = {}
        for table, key in FILE_KEYS:
            if isinstance(name := _value(document.tables, table, key), str):
                if name in self._attachments:
                    paths[key] = self._attachments[name]
                elif name == _value(on_disk, table, key):
                    paths[key] = self.folder / name.replace("\\", "/")
                else:
                    raise document.error((table, key), f"{table}.{key} must be a file that you have sent. Choose it.")
        return paths

    def save(self, prepared: PlanToSave) -> Path:
        """Write the plan and its new files. The service then finds them, as it finds an edit made by hand."""
        path = self.path or self._new_path(prepared.plan.turbine.id)
        if path.is_symlink():
            raise Problem(409, f"{path.name} is a link to another file, so it can only be changed in an editor.")
        unfinished = self.folder / f".{self.id}.saving"
        try:
            for name in prepared.attachments:
                self._copy_beside_plan(self._attachments[name], self.folder / name)
            line_end = "\r\n" if self.path and b"\r" in path.read_bytes() else "\n"
            unfinished.write_text(prepared.text, encoding="utf-8", newline=line_end)
            if self.path:
                shutil.copymode(path, unfinished)
                if not read_text(path) == prepared.replaces == self.previewed_text:
                    advice = "Check the result with both edits, and save again."
                    raise Problem(409, f"{path.name} has been edited meanwhile. {advice}")
            else:
                path.touch(exist_ok=False)
            unfinished.replace(path)
        except OSError as error:
            raise Problem(507, f"The plan cannot be written in {self.folder}: {error.strerror}.") from None
        finally:
            unfinished.unlink(missing_ok=True)
        return path

    def _new_path(self, turbine_id: str) -> Path:
        paths = (self.folder / name for name in _numbered_names(identifier(turbine_id), ".toml"))
        return next(path for path in paths if not path.exists() and not path.is_symlink())

    @staticmethod
    def _copy_beside_plan(sent: Path, path: Path) -> None:
        if not _is_free_for(path, sent):
            raise Problem(409, f"Another {path.name} has been put beside the plan meanwhile. Choose your file again.")
        if not path.exists():
            with sent.open("rb") as source, path.open("xb") as target:
                shutil.copyfileobj(source, target)

    def close(self) -> None:
        self._scratch.cleanup()


def turbine_id_error(cause: str) -> PlanError:
    return PlanError(str(UNSAVED_PLAN), ("turbine", "id"), cause)


def _numbered_names(stem: str, suffix: str) -> Iterator[str]:
    yield f"{stem}{suffix}"
    yield from (f"{stem}-{number}{suffix}" for number in count(2))


def _columns_of(path: Path) -> list[str] | None:
    """None unless it is a data file. Drafting from it then says what else it is, or what is wrong with it."""
    try:
        return list(preview_file(path).rows.fields)
    except InputError:
        return None


def _value(tables: Tables, table: str, key: str) -> Any:
    return tables[table].get(key) if isinstance(tables.get(table), dict) else None


def _is_free_for(place: Path, sent: Path) -> bool:
    """Whether that place is free, or has the same content already."""
    return not place.is_symlink() and (not place.exists() or filecmp.cmp(place, sent, shallow=False))


class Drafts:
    """The drafts that this process holds. When there are too many, the one unused for longest goes."""

    def __init__(self) -> None:
        self._by_id: dict[str, Draft] = {}

    def add(self, draft: Draft) -> None:
        self._by_id[draft.id] = draft
        if len(self._by_id) > _MOST_DRAFTS:
            self.discard(next(iter(self._by_id.values())))

    def get(self, draft_id: str) -> Draft:
        draft = self._by_id.pop(draft_id, None)
        if draft is None:
            raise Problem(404, "The service no longer has this draft, as after a restart. Discard it, and start again.")
        self._by_id[draft_id] = draft
        return draft

    def discard(self, draft: Draft) -> None:
        self._by_id.pop(draft.id, None)
        draft.close()
