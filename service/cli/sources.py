"""The source that a command's `--source` names."""

from stream_calc.errors import CallError, InputError
from stream_calc.plan import Plan, Source


def called_source(plan: Plan, name: str | None) -> Source:
    """A name that the plan lacks is a wrong call, not bad data."""
    try:
        return plan.source(name)
    except InputError as error:
        raise CallError(str(error)) from None
