"""In CRBasic, the language of Campbell's loggers, true is -1. From any other device, -1 is no status."""

from stream_calc.plan import Plan, Source


def plain_status_columns(plan: Plan, source: Source) -> frozenset[str]:
    """The columns in which a Campbell logger's -1 is read as 1: they give a status, and the plan says no more."""
    if -1 in source.missing or "-1" in source.missing:
        return frozenset()
    status: set[str] = set()
    other = {source.status_codes.column} if source.status_codes else set()
    channels = plan.known_channels
    for name, each in plan.mapping(source).items():
        channel = channels.get(name)
        is_plain = channel is not None and channel.kind == "status" and (each.slope, each.offset) == (1, 0)
        (status if is_plain else other).add(each.column)
    return frozenset(status - other)
