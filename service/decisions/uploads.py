"""Enter an upload in the history. Once the plan is agreed, its rows are set aside until each party has consented."""

from sqlalchemy import Connection

from service.clock import now_ms
from service.decisions.effects import ResultChange, StoreWithUpload
from service.decisions.snapshot import Snapshot
from service.decisions.subjects import ImportDecision, import_terms
from service.errors import Problem
from service.storage.database import Database
from service.storage.history import Event, Step, append, lock_history
from service.storage.imports import Import, StagedRows, imports_in_states, imports_of, set_import_state
from service.storage.proposed_rows import proposed_spans, store_proposed_rows


def replaceable(connection: Connection, turbine_id: str, number: int) -> Import:
    """The import with that number. Raises `Problem` if no file can take its place."""
    every = imports_of(connection, turbine_id)
    upload = next((each for each in every if each.id == number), None)
    if upload is None:
        raise Problem(404, f"{turbine_id} has no import {number}.")
    for rival in every:
        if rival.replaces == number and rival.state == "proposed":
            raise Problem(409, f"Import {rival.id} already waits to replace import {number}. Decline that one first.")
    if upload.state not in ("done", "failed") and not upload.is_abandoned:
        raise Problem(409, f"Import {number} cannot be replaced, as its state is {upload.state}.")
    return upload


def preview_replacement(connection: Connection, upload: Import, staged: StagedRows) -> ResultChange | None:
    test = Snapshot(connection, upload.turbine)
    return test.effect_of(test.current.with_rows(StoreWithUpload(connection, upload, staged)))


def record_upload(database: Database, upload: Import, staged: StagedRows, token_name: str | None = None) -> bool:
    """Enter the upload in the history. Return True if its rows may be stored now, and False if they await consent.

    An upload that replaces an import needs consent whenever withdrawing that import would.
    """
    with database.writing() as connection:
        test = Snapshot.locked(connection, upload.turbine)
        replaced = ImportDecision(test, str(upload.id)).replaced
        if not test.is_plan_agreed and (not replaced or replaced.may_decide_alone(upload.author, token_name)):
            if replaced and replaced.state == "open":
                replaced.apply([], True)
            test.append([_event(upload, "done")._replace(holds=True)])
            return True
    store_proposed_rows(database, upload, staged)
    with database.writing() as connection:
        test = Snapshot.locked(connection, upload.turbine)
        if imports_of(connection, upload.turbine, id=upload.id, state="storing"):
            set_import_state(connection, upload, "proposed")
        test.append([_event(upload, "proposed")])
    return False


def record_stored(database: Database, upload: Import, effect: ResultChange) -> None:
    with database.writing() as connection:
        append(connection, upload.turbine, [_event(upload, "stored")._replace(effect=effect.model_dump(mode="json"))])


def unfinished_imports(connection: Connection) -> list[Import]:
    """The agreed uploads that are not yet stored in full, and the withdrawals that are not yet complete."""
    return [
        each
        for each in imports_in_states(connection, ["storing", "failed", "withdrawing"])
        if each.state == "withdrawing" or _was_agreed(connection, each)
    ]


def _was_agreed(connection: Connection, upload: Import) -> bool:
    """Only an upload that needed consent has its rows set aside, from where they can be stored again."""
    return bool(proposed_spans(connection, upload)) and any(
        each.holds for each in Snapshot(connection, upload.turbine).events_of(str(upload.id), "import")
    )


def resume_storing(database: Database, upload: Import) -> None:
    """Mark a failed import as being stored again, unless it has been finished or withdrawn meanwhile."""
    with database.writing() as connection:
        lock_history(connection, upload.turbine)
        if imports_of(connection, upload.turbine, id=upload.id, state="failed"):
            set_import_state(connection, upload, "storing")


def _event(upload: Import, step: Step) -> Event:
    return Event("import", str(upload.id), step, now_ms(), upload.author, terms=import_terms(upload))
