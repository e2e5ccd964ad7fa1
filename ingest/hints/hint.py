"""One remark on a source's rows."""

from typing import NamedTuple


class Hint(NamedTuple):
    channel: str | None
    """None for a hint on the times."""
    text: str
