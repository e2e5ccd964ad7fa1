"""A TOML file, and the files that it names, as one self-contained plan."""

import tomllib
from collections.abc import Iterable
from pathlib import Path
from unicodedata import normalize

from pydantic import ValidationError

from ingest.files.containers import explained
from ingest.files.text import decode
from ingest.plans.attachments import attach_files, attached_paths
from ingest.plans.document import Document
from ingest.plans.faults import syntax_fault, validation_fault
from stream_calc.errors import InputError
from stream_calc.plan import Plan

_MAX_PLAN_BYTES = 2**20


def load_plan(path: Path) -> Plan:
    document = _document(path)
    attach_files(document)
    try:
        return Plan.model_validate(document.tables)
    except ValidationError as error:
        raise validation_fault(document, error) from None


def named_files(path: Path) -> dict[str, Path]:
    """The files that a plan names, by their key."""
    return attached_paths(_document(path))


def _document(path: Path) -> Document:
    with explained(str(path)), path.open("rb") as stream:
        content = stream.read(_MAX_PLAN_BYTES + 1)
    if len(content) > _MAX_PLAN_BYTES or content.startswith((b"\x1f\x8b", b"PK\x03\x04")):
        raise InputError(f"{path} is not a plan. Give the TOML plan first, then the data files.")
    text = normalize("NFC", decode(content)).replace("\xa0", " ")
    try:
        tables = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError, ValueError) as error:
        raise syntax_fault(path, text, error) from None
    return Document(path, text, tables)


def plan_paths(paths: Iterable[Path]) -> list[Path]:
    """A folder stands for the *.toml files in it."""
    found = []
    for path in paths:
        inside = sorted(path.glob("[!.]*.[tT][oO][mM][lL]")) if path.is_dir() else [path]
        if not inside:
            raise InputError(f"{path} holds no *.toml file. Put one plan in it for each turbine.")
        found += inside
    return list({path.resolve(): path for path in found}.values())


def load_plans(paths: Iterable[Path]) -> list[Plan]:
    plans: dict[str, tuple[Path, Plan]] = {}
    for path in plan_paths(paths):
        plan = load_plan(path)
        first, _ = plans.setdefault(plan.turbine.id, (path, plan))
        if first != path:
            raise InputError(f'{first} and {path} both have turbine.id "{plan.turbine.id}". Give each its own.')
    return [plan for _, plan in plans.values()]
