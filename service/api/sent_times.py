"""Times as requests give them: ISO 8601, or a Unix time."""

import re
from datetime import datetime
from typing import Annotated

from pydantic import BeforeValidator

_DATE_IN_DIGITS = re.compile(r"(?:19|20|21)\d\d(?:\d{2}|\d{4}|\d{8}|\d{10})?")  # with 10 digits, it is a Unix time


def refuse_date_in_digits(sent: object) -> object:
    """Pydantic would take 2026 or 20260314 for a Unix time, and so for a moment in 1970."""
    if isinstance(sent, str | int) and _DATE_IN_DIGITS.fullmatch(str(sent)):
        raise ValueError(f"{sent} could be a date or a Unix time. Write it like 2026-03-14 or 2026-03-14T10:20:00Z.")
    return sent


def _restore_plus(text: object) -> object:
    """A "+" that was not escaped in the query arrives as a space."""
    return re.sub(r"(:\d\d(?:\.\d+)?) (\d\d:?\d\d)$", r"\1+\2", text) if isinstance(text, str) else text


QueryTime = Annotated[datetime | None, BeforeValidator(_restore_plus), BeforeValidator(refuse_date_in_digits)]
