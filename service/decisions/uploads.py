"""Enter an upload in the history. Once the plan is agreed, its rows are set aside until each party has consented."""

from service.clock import now_ms
from service.decisions.effects import ResultChange
from service.decisions.snapshot import Snapshot
from service.decisions.subjects import ImportDecision, import_terms
from service.storage.database import Database
from service.storage.history import Event, Step, append
from service.storage.imports import Import, StagedRows, imports_of, set_import_state
from service.storage.proposed_rows import keep_rows, kept_spans


def record_upload(database: Database, entry: Import, staged: StagedRows) -> bool:
    """Whether its rows are to be stored now."""
    with database.writing() as connection:
        test = Snapshot.locked(connection, entry.turbine)
        if not test.is_plan_agreed:
            test.append([_event(entry, "done")._replace(holds=True)])
            return True
    keep_rows(database, entry, staged)
    with database.writing() as connection:
        test = Snapshot.locked(connection, entry.turbine)
        if imports_of(connection, entry.turbine, id=entry.id, state="storing"):
            set_import_state(connection, entry, "proposed")
        test.append([_event(entry, "proposed")])
    return False


def record_stored(database: Database, entry: Import, effect: ResultChange) -> None:
    with database.writing() as connection:
        append(connection, entry.turbine, [_event(entry, "stored")._replace(effect=effect.model_dump(mode="json"))])


def resume_agreed(database: Database, turbine_id: str, number: str) -> bool:
    """Whether this upload was agreed and then cut short. If so, it is `storing` again."""
    with database.writing() as connection:
        decision = ImportDecision(Snapshot.locked(connection, turbine_id), number)
        upload, has_held = decision.upload, any(each.holds for each in decision.events)
        if has_held and (upload.state == "failed" or upload.is_abandoned) and kept_spans(connection, upload):
            set_import_state(connection, upload, "storing")
            return True
        return False


def _event(entry: Import, step: Step) -> Event:
    return Event("import", str(entry.id), step, now_ms(), entry.author, terms=import_terms(entry))
