"""Stored segments in pages of 144, with sums kept for each page, each block of pages and the whole test.

A stale page is summed again, never subtracted. That reads one block's pages and the blocks, not every page.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import Generic, NamedTuple, Protocol, TypeVar

from stream_calc.plan import Plan
from stream_calc.running.store import Draft
from stream_calc.segments import Assessed, Segments
from stream_calc.times import Span, overlap

PAGE_SEGMENTS = 144
PAGES_AT_ONCE = 32


class Pages:
    def __init__(self, plan: Plan, draft: Draft) -> None:
        self._length_ms, self._draft = plan.segment_ms, draft
        self.page_ms = PAGE_SEGMENTS * plan.segment_ms
        self._stored: dict[int, Assessed] = {}
        self._replaced: dict[int, Assessed] = {}

    def ranges(self, stretches: Iterable[Span], span: Span) -> list[range]:
        """For each stretch, the pages that hold its segments that start in the span."""
        parts = (overlap(stretch.widened(0, 1 - self._length_ms), span) for stretch in stretches)
        return [range(part.from_ms // self.page_ms, (part.to_ms - 1) // self.page_ms + 1) for part in parts if part]

    def numbers(self, stretches: Iterable[Span], span: Span) -> list[int]:
        return sorted({number for each in self.ranges(stretches, span) for number in each})

    def each(self, numbers: Sequence[int]) -> list[Assessed]:
        unknown = [number for number in numbers if number not in self._stored]
        for number, blob in zip(unknown, self._draft.load(map(page_key, unknown)), strict=True):
            self._stored[number] = Assessed.from_bytes(blob) if blob else Assessed.empty(self._length_ms)
        return [self._replaced.get(number, self._stored[number]) for number in numbers]

    def in_turn(self, numbers: Sequence[int]) -> Iterator[Assessed]:
        """The same, without keeping those that were not needed before: they may be a whole test's."""
        for first in range(0, len(numbers), PAGES_AT_ONCE):
            some = numbers[first : first + PAGES_AT_ONCE]
            passing = [number for number in some if number not in self._stored]
            pages = self.each(some)
            for number in passing:
                del self._stored[number]
            self._draft.forget(map(page_key, passing))
            yield from pages

    def within(self, stretches: Iterable[Span], span: Span) -> Assessed:
        return Assessed.joined(
            self._length_ms, [page.within(span) for page in self.each(self.numbers(stretches, span))]
        )

    def replace(self, stretches: Iterable[Span], span: Span, segments: Segments) -> None:
        """Put these segments in place of all that the stretches have in the span."""
        numbers = sorted({*self.numbers(stretches, span), *(segments.start_ms // self.page_ms).tolist()})
        for number, page in zip(numbers, self.each(numbers), strict=True):
            first, last = page.start_ms.searchsorted(span)
            new = segments.within(Span(number * self.page_ms, (number + 1) * self.page_ms))
            parts = [page.take(slice(first)), new, page.take(slice(last, None))]
            self._replaced[number] = Assessed.joined(self._length_ms, parts)

    def changes(self) -> dict[int, Assessed]:
        """For each page that differs from the stored one, its new or altered segments."""
        found = {}
        for number, page in sorted(self._replaced.items()):
            unlike = page.unlike(self._stored[number])
            if unlike.any() or len(page) != len(self._stored[number]):
                found[number] = page if unlike.all() else page.take(unlike)
        return found

    def write(self, numbers: Sequence[int]) -> None:
        for number, page in zip(numbers, self.each(numbers), strict=True):
            self._draft.writes[page_key(number)] = page.to_bytes() if len(page) else None


def page_key(number: int) -> str:
    return f"segments/{number}"


def fold_key(number: int | None) -> str:
    """Of where the alerts stood at that page's end."""
    return f"fold/{number}"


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


class PageSums(Generic[Sum]):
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
