"""Change the values in a plan's TOML, and keep its comments, its layout and other people's edits."""

import re
from collections.abc import Iterator
from difflib import SequenceMatcher
from pathlib import Path
from typing import Any, TypeAlias

import tomlkit
from pydantic_core import to_jsonable_python
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import AoT, InlineTable

from ingest.plans.document import Key, PlanDocument, PlanError, dotted_key
from ingest.plans.loading import parse_document
from stream_calc.errors import InputError

Tables: TypeAlias = dict[str, Any]
"""A plan's keys as its file has them, in JSON's types: no defaults, and files by their names."""

UNSAVED_PLAN = Path("The plan")
"""What errors call a plan that is not read from a file."""
_COMMENT = re.compile(r"""(?:"(?:\\.|[^"\\])*"|'[^']*'|[^#"'])*(#.*)""")


def tables_of(text: str, path: Path = UNSAVED_PLAN) -> Tables:
    tables: Tables = to_jsonable_python(parse_document(path, text).tables)
    return tables


def remarks_of(text: str) -> Iterator[tuple[Key, str]]:
    """The comment at the end of each key's line."""

    def within(node: Any, key: Key) -> Iterator[tuple[Key, str]]:
        if isinstance(node, AoT | dict) and not isinstance(node, InlineTable):
            for name, each in enumerate(node) if isinstance(node, AoT) else node.items():
                yield from within(each, (*key, name))
        elif hasattr(node, "trivia") and node.trivia.comment:
            yield key, node.trivia.comment.lstrip("# ")

    return within(tomlkit.parse(text), ())


def merged(base: Any, ours: Any, theirs: Any, key: Key = ()) -> Any:
    """A three-way merge. None is an absent key. A list is one value, since its items may have moved."""
    if ours in (base, theirs):
        return theirs
    if theirs == base:
        return ours
    if all(isinstance(each, dict | None) for each in (base, ours, theirs)):
        base, ours, theirs = base or {}, ours or {}, theirs or {}
        both = {name: merged(base.get(name), ours.get(name), theirs.get(name), (*key, name)) for name in theirs | ours}
        return {name: each for name, each in both.items() if each is not None}
    cause = f"{dotted_key(key)} has been changed in the plan's file meanwhile. Discard your changes to see that edit."
    raise PlanError(str(UNSAVED_PLAN), key, cause)


def with_tables(text: str, tables: Tables) -> str:
    """The text with these values. Only the lines of keys that differ are written anew."""
    tables = PlanDocument(UNSAVED_PLAN, "", tables).tables
    try:
        document = tomlkit.parse(text)
        _update(document, tables_of(text), tables, ())
        edited = _with_comments_of(text, tomlkit.dumps(document))
        if tables_of(edited) == tables:
            return edited
    except (TOMLKitError, ValueError, LookupError, TypeError):
        pass
    raise InputError("This change cannot be written into the plan's file as it is laid out. Make it in an editor.")


def _update(node: Any, old: Tables, new: Tables, key: Key) -> None:
    """Make the table `node`, which holds `old`, hold `new`. Its keys keep the case that they were typed in."""
    spelled = {name.lower(): name for name in node} | {name: name for name in node}
    for name in old.keys() - new.keys():
        del node[spelled[name]]
    for name, value in new.items():
        before, place = old.get(name), spelled[name] if name in old else name
        if value == before:
            continue
        if isinstance(before, dict) and isinstance(value, dict):
            _update(node[place], before, value, (*key, name))
        elif _are_tables(before) and _are_tables(value) and isinstance(node[place], AoT):
            _update_list(node[place], old[name], value, (*key, name))
        else:
            node[place] = _item(value, (*key, name), is_inline=isinstance(node, InlineTable))


def _update_list(node: AoT, old: list[Tables], new: list[Tables], key: Key) -> None:
    """A table that was removed takes its lines with it, so that the next one keeps its own remarks."""
    kept = list(old)
    for index in reversed(range(len(old))):
        if len(kept) > len(new) and old[index] not in new:
            del kept[index], node[index]
    for _ in kept[len(new) :]:
        del node[-1]
    for index, value in enumerate(new):
        if index < len(kept):
            _update(node[index], kept[index], value, key)
        else:
            node.append(_table(value, key))


def _are_tables(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(each, dict) for each in value)


def _item(value: Any, key: Key, *, is_inline: bool) -> Any:
    """The plan's own tables and a source's channels get headings. All else stands on its key's line."""
    if not is_inline and isinstance(value, dict) and (len(key) == 1 or key == ("sources", "channels")):
        return _table(value, key)
    if not is_inline and _are_tables(value) and len(key) == 1:
        return AoT([_table(each, key) for each in value])
    if isinstance(value, dict):
        table = tomlkit.inline_table()
        table.update({name: _item(each, key, is_inline=True) for name, each in value.items()})
        return table
    if isinstance(value, list):
        array = tomlkit.array()
        array.extend(_item(each, key, is_inline=True) for each in value)
        return array
    return value


def _table(value: Tables, key: Key) -> Any:
    table = tomlkit.table(is_super_table=False)
    _update(table, {}, value, key)
    return table


def _with_comments_of(before: str, after: str) -> str:
    """tomlkit drops the comments of whatever it removes. Put each such line back, as a comment."""
    old, new = before.split("\n"), after.split("\n")
    lines: list[str] = []
    for _, old_from, old_to, new_from, new_to in SequenceMatcher(None, old, new, autojunk=False).get_opcodes():
        written = new[new_from:new_to]
        if not written and lines[-1:] == [old[old_to - 1]]:  # the heading that is left is the next table's
            written = [lines.pop()]
        for line in old[old_from:old_to]:
            found = _COMMENT.fullmatch(line)
            if found and line not in written and after.count(found[1]) < before.count(found[1]):
                lines.append(line if line.lstrip().startswith("#") else f"# {line.strip()}")
        lines += written
    return "\n".join(lines)
