"""Sums over the settled pages, kept for each page, each block of pages and the whole.

A stale page is summed again, never subtracted. That reads one block's pages and the blocks, not every page.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Generic, NamedTuple, Protocol, TypeVar

from stream_calc.running.draft import Draft
from stream_calc.running.pages import Pages
from stream_calc.segments import Assessed

_BLOCK_PAGES = 32


class _Storable(Protocol):
    def to_bytes(self) -> bytes: ...


Sum = TypeVar("Sum", bound=_Storable)


class Settling(NamedTuple):
    """How one step changes the settled pages."""

    added: Sequence[int]
    """Pages that follow all those settled before."""
    revised: Collection[int]
    settled: Callable[[], Sequence[int]]
    """Every page that is settled now."""


class Ledger(Generic[Sum]):
    def __init__(
        self, name: str, draft: Draft, parse: Callable[[bytes], Sum], merge: Callable[[Sequence[Sum]], Sum]
    ) -> None:
        self._name, self._draft, self._parse, self._merge = name, draft, parse, merge
        self._fresh: dict[str, Sum] = {}

    def whole(self, *more: Sum) -> Sum:
        return self._merge([*self._load([self._name]), *more])

    def settle(self, pages: Pages, change: Settling, add_up: Callable[[Assessed], Sum]) -> None:
        if not change.added and not change.revised:
            return
        settled = set(change.settled())
        stale = sorted({*change.added, *change.revised})
        summed = [number for number in stale if number in settled]
        sums = dict(zip(summed, map(add_up, pages.in_turn(summed)), strict=True))
        for number in stale:
            self._put(f"{self._name}/{number}", [sums[number]] if number in sums else [])
        for block in sorted({number // _BLOCK_PAGES for number in stale}):
            key, members = f"{self._name}/block/{block}", range(block * _BLOCK_PAGES, (block + 1) * _BLOCK_PAGES)
            if change.revised:
                self._put(key, self._load(f"{self._name}/{number}" for number in members if number in settled))
            else:
                self._put(key, [*self._load([key]), *(sums[number] for number in members if number in sums)])
        if change.revised:
            blocks = sorted({number // _BLOCK_PAGES for number in settled})
            self._put(self._name, self._load(f"{self._name}/block/{block}" for block in blocks))
        else:
            self._put(self._name, [*self._load([self._name]), *sums.values()])

    def _load(self, keys: Iterable[str]) -> list[Sum]:
        wanted = list(keys)
        blobs = zip(wanted, self._draft.load(wanted), strict=True)
        return [self._fresh[key] if key in self._fresh else self._parse(blob) for key, blob in blobs if blob]

    def _put(self, key: str, parts: Sequence[Sum]) -> None:
        if parts:
            self._fresh[key] = parts[0] if len(parts) == 1 else self._merge(parts)
        self._draft.writes[key] = self._fresh[key].to_bytes() if parts else None
