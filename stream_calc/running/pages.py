"""The stored segments, in pages of 144: a day, at ten minutes each."""

from collections.abc import Iterable, Iterator, Sequence

from stream_calc.plan import Plan
from stream_calc.running.draft import Draft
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
