"""Routes for writing a plan without an editor: drafting it from files or a topic, previewing it and saving it."""

import asyncio
import logging
import shutil
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from fastapi import APIRouter, Depends, Query, Request
from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy import Connection

from ingest.plans.editing import Tables, remarks_of, tables_of
from ingest.setup.drafting.topic import write_as_table
from service.access.policy import author_of
from service.api.backfill import FileName
from service.api.commissioning import recent_rows
from service.api.decisions import announce, store_staged
from service.api.dependencies import FILE_AS_BODY, CallerDep, Page, PagingDep, ServiceDep, find_turbine
from service.decisions.snapshot import Snapshot
from service.decisions.uploads import record_upload
from service.errors import Problem
from service.intake.uploads import save_body, stage, upload_errors, upload_slot
from service.setup.draft import DataFile, Draft, Drafts, PlanToSave, turbine_id_error
from service.setup.form import Mistake, PlanForm, mistake_of, plan_form
from service.setup.preview import Outcome, edit_outcome, new_test_outcome
from service.setup.topics import OfferedTopic, kept_messages, offered_topics
from service.state import Service
from service.storage.imports import StagedRows, begin_import
from service.storage.plans import changes_between, plan_owners, retired_ids, stored_plan
from stream_calc.errors import InputError
from stream_calc.logbook import Person
from stream_calc.plan import Plan
from stream_calc.plan.sources import TopicFilter

log = logging.getLogger(__name__)

router = APIRouter(tags=["plan"])

Result = TypeVar("Result")

_drafts = Drafts()
_POLL_S, _POLLS = 0.1, 300


class DraftRequest(BaseModel):
    model_config = ConfigDict(extra="forbid")

    turbine: str | None = Field(default=None, description="Edit this turbine's plan. Without it, the test is new.")
    topic: TopicFilter | None = Field(default=None, description="Draft a new test from this topic's kept messages.")


class Remark(BaseModel):
    key: list[str | int]
    text: str
    is_guess: bool


class SentData(BaseModel):
    name: str
    source: int = Field(description="The index of its source in the plan. Files with other columns get another.")


class DraftState(BaseModel):
    id: str
    file: str | None = Field(description="The plan's file. Null for a new test.")
    tables: Tables = Field(description="The plan's keys, as drafted or as its file has them.")
    remarks: list[Remark]
    data_files: list[SentData] = Field(description="They are imported when the test is saved.")
    columns: list[list[str]] = Field(description="The column names of each source that was drafted.")
    value: str | None = Field(default=None, description="After a file was sent for a key: the value to give that key.")

    @classmethod
    def of(cls, draft: Draft, value: str | None = None, text: str | None = None) -> Self:
        """`text` is the plan's file, if it has been read again since the draft began."""
        remarks = draft.remarks if text is None else dict(remarks_of(text))
        return cls(
            id=draft.id,
            file=draft.path.name if draft.path else None,
            tables=draft.tables if text is None else tables_of(text),
            remarks=[
                Remark(key=list(key), text=remark.removeprefix("GUESS: "), is_guess=remark.startswith("GUESS: "))
                for key, remark in remarks.items()
            ],
            data_files=[SentData(name=each.name, source=each.source) for each in draft.data_files],
            columns=[each.columns for each in draft.source_files],
            value=value,
        )


class EditedTables(BaseModel):
    model_config = ConfigDict(extra="forbid")

    tables: Tables = Field(description="The draft's tables, with the user's changes.")
    base: Tables | None = Field(default=None, description="The tables before those changes, if not the draft's own.")
    author: Person | None = Field(default=None, description="Who saves. A named token's own name takes its place.")


class DraftPreview(BaseModel):
    mistake: Mistake | None = Field(default=None, description="Why the plan cannot be saved. All else is then null.")
    text: str | None = Field(default=None, description="The TOML that saving would write.")
    tables: Tables | None = Field(default=None, description="Its keys: the user's changes, and the file's meanwhile.")
    state: DraftState | None = Field(default=None, description="With the plan's file as it is now.")
    outcome: Outcome | None = None


class Saved(BaseModel):
    turbine: str
    file: str
    state: Literal["in_force", "proposed", "written"] = Field(
        description="`written` means that the service has not read it yet."
    )
    not_imported: list[str] = Field(description="For each of a new test's data files that could not be imported, why.")


async def _draft(draft_id: str) -> Draft:
    return _drafts.get(draft_id)


DraftDep = Annotated[Draft, Depends(_draft)]


async def _in_thread_with_lock(draft: Draft, work: Callable[[], Result]) -> Result:
    """Errors name keys by their labels, and files without their temporary folders."""

    def locked() -> Result:
        with draft.lock:
            try:
                return work()
            except InputError as error:
                raise InputError(draft.without_paths(mistake_of(error).message), error.code) from None

    return await asyncio.to_thread(locked)


@router.get("/plan-form")
def describe_the_plan() -> PlanForm:
    """The plan's fields, with their labels, limits and defaults."""
    return plan_form()


@router.get("/topics")
async def list_topics(service: ServiceDep, paging: PagingDep) -> Page[OfferedTopic]:
    """The topics that this process hears, from which a test can be drafted."""
    found = await service.read(offered_topics, service.settings.worker, service.intake.decoder.heard())
    return paging.page(paging.cut(found), len(found))


@router.post("/drafts", status_code=201)
async def begin_a_draft(service: ServiceDep, asked: DraftRequest) -> DraftState:
    """Nothing changes until the draft is saved. It lives in this process, among the 16 last used."""
    if service.standing_by:
        raise Problem(409, "This process stands by. Open the dashboard of the one that is working.")
    if asked.turbine is not None:
        draft = await service.read(_draft_of_turbine, service, asked.turbine)
    else:
        draft = Draft(_folder_for_new_plans(service))
        if topic := asked.topic:
            await service.intake.pack_now()
            heard, _ = await service.read(kept_messages, service.settings.worker, [topic])
            table = draft.place_for("messages")
            await _in_thread_with_lock(draft, lambda: draft.add_topic(table, write_as_table(topic, heard, table)))
    _drafts.add(draft)
    return DraftState.of(draft)


def _folder_for_new_plans(service: Service) -> Path:
    for path in service.plan_files.paths:
        if path.is_dir():
            return path
    raise Problem(
        409, "The service was started with single plans, so it has no folder for a new one. Start it with their folder."
    )


def _draft_of_turbine(connection: Connection, service: Service, turbine_id: str) -> Draft:
    turbine = find_turbine(service, turbine_id)
    owner = plan_owners(connection, service.settings.worker).get(turbine.id)
    if owner is None or not owner.is_ours:
        raise Problem(409, f'The plan of {turbine.id} is with the worker "{turbine.worker}". Open its dashboard.')
    if owner.is_missing or owner.path not in service.plan_files.files:
        raise Problem(409, f"The plan's file of {turbine.id} is gone. Put it back first.")
    if turbine.plan.farm_id:
        raise Problem(409, f"{turbine.id} shares {Path(owner.path).name} with its farm. Change that in an editor.")
    return Draft(Path(owner.path).parent, Path(owner.path), turbine.id)


@router.post("/drafts/{draft_id}/files", openapi_extra=FILE_AS_BODY)
async def send_a_file(
    request: Request,
    draft: DraftDep,
    name: FileName,
    key: Annotated[str | None, Query(description="The key that will name it, like `site.layout`.")] = None,
) -> DraftState:
    """Without `key`, the plan is drafted again from all such files: data, a curve, a mast or certificates."""
    if key is not None and key not in plan_form().file_keys:
        raise Problem(422, f"key: only {', '.join(plan_form().file_keys)} name files.")
    with upload_slot(), upload_errors():
        path = draft.place_for(name)
        try:
            await save_body(request, path)
            return DraftState.of(draft, await _in_thread_with_lock(draft, lambda: draft.add_file(path, name, key)))
        except BaseException:
            shutil.rmtree(path.parent, ignore_errors=True)
            raise


@router.post("/drafts/{draft_id}/preview")
async def preview_a_draft(service: ServiceDep, draft: DraftDep, edited: EditedTables) -> DraftPreview:
    """Check the plan and calculate its results. Nothing is stored."""

    def preview() -> DraftPreview:
        try:
            prepared = _prepared(service, draft, edited)
            with service.database.reading() as connection:
                outcome = _outcome(connection, service, draft, prepared.plan)
        except InputError as error:
            mistake = mistake_of(error)
            return DraftPreview(mistake=Mistake(key=mistake.key, message=draft.without_paths(mistake.message)))
        draft.previewed_text = prepared.replaces
        state = DraftState.of(draft, text=prepared.replaces)
        return DraftPreview(text=prepared.text, tables=tables_of(prepared.text), state=state, outcome=outcome)

    await service.intake.pack_now(draft.turbine_id)
    return await _in_thread_with_lock(draft, preview)


def _prepared(service: Service, draft: Draft, edited: EditedTables) -> PlanToSave:
    prepared = draft.prepare(_fit_for_toml(edited.tables), _fit_for_toml(edited.base))
    if draft.turbine_id:
        return prepared
    name = prepared.plan.turbine.id
    with service.database.reading() as connection:
        is_retired = name in retired_ids(connection)  # its readings and logbook would join the new test unseen
    if is_retired or service.turbines.get(name) or name in service.plan_files.turbine_ids:
        kind = "retired turbine" if is_retired else "turbine"
        raise turbine_id_error(f'There is a {kind} "{name}" already. Choose another name.')
    return prepared


def _fit_for_toml(value: Any, depth: int = 12) -> Any:
    """Leave out the keys that are null, and replace lone surrogates. JSON allows both, and TOML neither."""
    if not depth:
        raise InputError("The tables are nested deeper than any plan's.")
    if isinstance(value, dict):
        return {_fit_for_toml(name): _fit_for_toml(each, depth - 1) for name, each in value.items() if each is not None}
    if isinstance(value, list):
        return ["" if each is None else _fit_for_toml(each, depth - 1) for each in value]
    return value.encode(errors="replace").decode() if isinstance(value, str) else value


def _outcome(connection: Connection, service: Service, draft: Draft, plan: Plan) -> Outcome:
    if not draft.turbine_id:
        return new_test_outcome(connection, service.settings.worker, draft, plan)
    turbine = find_turbine(service, draft.turbine_id)._replace(plan=plan)
    recent = [recent_rows(connection, turbine, source) for source in plan.sources]
    return edit_outcome(Snapshot(connection, turbine.id), plan, recent)


@router.post("/drafts/{draft_id}/save")
async def save_a_draft(service: ServiceDep, caller: CallerDep, draft: DraftDep, edited: EditedTables) -> Saved:
    """Write the plan's file, wait for the service to take it up, and import a new test's data files.

    A change to an agreed plan waits for consent.
    The answer is 409 if the file has been edited since the last preview. Preview again, which shows both edits.
    """
    author, saved = author_of(service.access, caller, edited.author), service.plan_files.saved

    def save() -> tuple[Plan, Path]:
        prepared = _prepared(service, draft, edited)
        path = draft.save(prepared)
        # This is early enough for the plan to get its author: the service reads a file only at its second poll.
        saved[prepared.plan.turbine.id] = prepared.plan, author
        return prepared.plan, path

    plan, path = await _in_thread_with_lock(draft, save)
    log.info("%s has saved %s", author or "An operator", path)
    try:
        for _ in range(_POLLS):
            if state := await service.read(_state_of, service, plan):
                break
            await asyncio.sleep(_POLL_S)
        failures = [await _import(service, plan, each, author) for each in draft.data_files]
    finally:
        saved.pop(plan.turbine.id, None)
        _drafts.discard(draft)
    not_imported = [draft.without_paths(each) for each in failures if each]
    return Saved(turbine=plan.turbine.id, file=path.name, state=state or "written", not_imported=not_imported)


async def _import(service: Service, plan: Plan, file: DataFile, author: str | None) -> str | None:
    """Import the same file that was previewed. Return the reason if that fails."""
    if file.source >= len(plan.sources):
        return None  # the preview has said that it is left out
    try:
        turbine = await asyncio.to_thread(find_turbine, service, plan.turbine.id)
        with upload_errors(), ExitStack() as held:
            staged = held.enter_context(StagedRows(plan.sources[file.source].name))
            await asyncio.to_thread(stage, file.path, staged, plan, file.name, service.database)
            await service.intake.pack_now(turbine.id)
            entry = await asyncio.to_thread(begin_import, service.database, plan, staged, file.name, author, None)
            if await asyncio.to_thread(record_upload, service.database, entry, staged):
                await store_staged(service, turbine, entry, staged, held.pop_all())
    except (InputError, Problem) as error:
        return f"{file.name} is not imported. {error}"
    announce(service, turbine.id)
    return None


def _state_of(connection: Connection, service: Service, plan: Plan) -> Literal["in_force", "proposed"] | None:
    """None until the service has taken up this plan."""
    with suppress(KeyError):
        served = service.turbines.own[plan.turbine.id]
        waiting = Snapshot(connection, served.id).proposed_version
        if not changes_between(stored_plan(connection, served.id, waiting) if waiting else served.plan, plan):
            return "proposed" if waiting else "in_force"
    return None


@router.delete("/drafts/{draft_id}", status_code=204)
async def discard_a_draft(draft: DraftDep) -> None:
    _drafts.discard(draft)
