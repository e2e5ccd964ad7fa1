"""Store segments in pages of 144, with sums for each page, each block of pages and the whole test.

A changed page is summed again, never subtracted. That reads one block's pages and the blocks, not every page.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import Generic, NamedTuple, Protocol, TypeVar

from stream_calc.plan import Plan
from stream_calc.running.store import BlobBuffer
from stream_calc.segments import AssessedSegments, Segments
from stream_calc.times import Span, overlap

PAGE_SEGMENTS = 144
PAGES_AT_ONCE = 32
_BLOCK_PAGES = 32


class Pages:
    """A test's pages by number, as stored and as replaced during a step."""

    def __init__(self, plan: Plan, buffer: BlobBuffer) -> None:
        self._length_ms, self._buffer = plan.segment_ms, buffer
        self.page_ms = PAGE_SEGMENTS * plan.segment_ms
        self._stored: dict[int, AssessedSegments] = {}
        self._replaced: dict[int, AssessedSegments] = {}

    def ranges(self, stretches: Iterable[Span], span: Span) -> list[range]:
        """For each stretch, the pages that hold its segments that start in the span."""
        parts = (overlap(stretch.widened(0, 1 - self._length_ms), span) for stretch in stretches)
        return [range(part.from_ms // self.page_ms, (part.to_ms - 1) // self.page_ms + 1) for part in parts if part]

    def numbers(self, stretches: Iterable[Span], span: Span) -> list[int]:
        return sorted({number for each in self.ranges(stretches, span) for number in each})

    def load(self, numbers: Sequence[int]) -> list[AssessedSegments]:
        unknown = [number for number in numbers if number not in self._stored]
        for number, blob in zip(unknown, self._buffer.load(map(page_key, unknown)), strict=True):
            self._stored[number] = (
                AssessedSegments.from_bytes(blob) if blob else AssessedSegments.empty(self._length_ms)
            )
        return [self._replaced.get(number, self._stored[number]) for number in numbers]

    def stream(self, numbers: Sequence[int]) -> Iterator[AssessedSegments]:
        """Like `load`, but without caching the pages, which may be a whole test's."""
        for first in range(0, len(numbers), PAGES_AT_ONCE):
            batch = numbers[first : first + PAGES_AT_ONCE]
            uncached = [number for number in batch if number not in self._stored]
            pages = self.load(batch)
            for number in uncached:
                del self._stored[number]
            self._buffer.forget(map(page_key, uncached))
            yield from pages

    def within(self, stretches: Iterable[Span], span: Span) -> AssessedSegments:
        return AssessedSegments.joined(
            self._length_ms, [page.within(span) for page in self.load(self.numbers(stretches, span))]
        )

    def replace(self, stretches: Iterable[Span], span: Span, segments: Segments) -> None:
        """Put these segments in place of all that the stretches have in the span."""
        numbers = sorted({*self.numbers(stretches, span), *(segments.start_ms // self.page_ms).tolist()})
        for number, page in zip(numbers, self.load(numbers), strict=True):
            first, last = page.start_ms.searchsorted(span)
            new = segments.within(Span(number * self.page_ms, (number + 1) * self.page_ms))
            parts = [page.take(slice(first)), new, page.take(slice(last, None))]
            self._replaced[number] = AssessedSegments.joined(self._length_ms, parts)

    def changes(self) -> dict[int, AssessedSegments]:
        """For each page that differs from the stored one, its new or altered segments."""
        found = {}
        for number, page in sorted(self._replaced.items()):
            differs = page.unlike(self._stored[number])
            if differs.any() or len(page) != len(self._stored[number]):
                found[number] = page if differs.all() else page.take(differs)
        return found

    def write(self, numbers: Sequence[int]) -> None:
        for number, page in zip(numbers, self.load(numbers), strict=True):
            self._buffer.writes[page_key(number)] = page.to_bytes() if len(page) else None


def page_key(number: int) -> str:
    return f"segments/{number}"


def detector_key(number: int | None) -> str:
    """The key of the alerts that resolved in a page, and of the detectors' checkpoint at its end."""
    return f"fold/{number}"


class _Storable(Protocol):
    def to_bytes(self) -> bytes: ...


Sum = TypeVar("Sum", bound=_Storable)


class PageChanges(NamedTuple):
    """How one step changes the pages that are in the stored sums."""

    added: Sequence[int]
    """Pages that follow all those summed before."""
    revised: Collection[int]
    all_summed: Callable[[], Sequence[int]]
    """Lists every page that belongs in the sums now."""


class PageSums(Generic[Sum]):
    """One kind of sum, stored under `name` for the whole test, and under keys below it for blocks and pages."""

    def __init__(
        self, name: str, buffer: BlobBuffer, parse: Callable[[bytes], Sum], merge: Callable[[Sequence[Sum]], Sum]
    ) -> None:
        self._name, self._buffer, self._parse, self._merge = name, buffer, parse, merge
        self._parsed: dict[str, Sum] = {}

    def whole(self, *more: Sum) -> Sum:
        """The stored sum of the whole test, merged with `more`."""
        return self._merge([*self._load([self._name]), *more])

    def update(self, pages: Pages, change: PageChanges, sum_page: Callable[[AssessedSegments], Sum]) -> None:
        """Sum the changed pages, then their blocks, then the whole test."""
        if not change.added and not change.revised:
            return
        all_summed = set(change.all_summed())
        stale = sorted({*change.added, *change.revised})
        summed = [number for number in stale if number in all_summed]
        sums = dict(zip(summed, map(sum_page, pages.stream(summed)), strict=True))
        for number in stale:
            self._put(f"{self._name}/{number}", [sums[number]] if number in sums else [])
        for block in sorted({number // _BLOCK_PAGES for number in stale}):
            key, members = f"{self._name}/block/{block}", range(block * _BLOCK_PAGES, (block + 1) * _BLOCK_PAGES)
            if change.revised:
                self._put(key, self._load(f"{self._name}/{number}" for number in members if number in all_summed))
            else:
                self._put(key, [*self._load([key]), *(sums[number] for number in members if number in sums)])
        if change.revised:
            blocks = sorted({number // _BLOCK_PAGES for number in all_summed})
            self._put(self._name, self._load(f"{self._name}/block/{block}" for block in blocks))
        else:
            self._put(self._name, [*self._load([self._name]), *sums.values()])

    def _load(self, keys: Iterable[str]) -> list[Sum]:
        wanted = list(keys)
        blobs = zip(wanted, self._buffer.load(wanted), strict=True)
        return [self._parsed[key] if key in self._parsed else self._parse(blob) for key, blob in blobs if blob]

    def _put(self, key: str, parts: Sequence[Sum]) -> None:
        if parts:
            self._parsed[key] = parts[0] if len(parts) == 1 else self._merge(parts)
        self._buffer.writes[key] = self._parsed[key].to_bytes() if parts else None
