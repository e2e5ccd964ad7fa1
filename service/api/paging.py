"""Long lists come a page at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Generic, TypeVar

from fastapi import Depends, Query, Request
from pydantic import BaseModel, Field

Item = TypeVar("Item")

LARGEST_PAGE = 10_000


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    total: int = Field(description="The number of items on all pages.")
    next: str | None = Field(description="The path and query of the next page.")


@dataclass(frozen=True)
class Paging:
    request: Request
    limit: int
    offset: int

    def cut(self, everything: Sequence[Item]) -> Sequence[Item]:
        return everything[self.offset : self.offset + self.limit]

    def next(self, total: int) -> str | None:
        if self.offset + self.limit >= total:
            return None
        url = self.request.url.include_query_params(offset=self.offset + self.limit)
        return f"{self.request.scope['raw_path'].decode()}?{url.query}"

    def page(self, items: Sequence[Item], total: int) -> Page[Item]:
        """`items` are those of this page."""
        return Page(items=list(items), total=total, next=self.next(total))


async def _paging(
    request: Request,
    limit: Annotated[int, Query(ge=1, le=LARGEST_PAGE, description="The most items to give.")] = 1000,
    offset: Annotated[int, Query(ge=0, le=10**9, description="The items to skip.")] = 0,
) -> Paging:
    return Paging(request, limit, offset)


PagingDep = Annotated[Paging, Depends(_paging)]
