"""Matches topics against filters with the wildcards `+` (one level) and `#` (all the rest)."""

import re
from collections.abc import Iterable
from typing import Generic, TypeVar

T = TypeVar("T")

_CAMPBELL_REPORTS = ("state", "status", "statusInfo", "metadata", "pr", "cr")
_CAMPBELL_TOPIC = re.compile(r"(?P<base>cs/v\d+)/(?P<kind>\w+)/(?P<logger>[^/#]+(?:/(?:\d+|\+)(?=/|$))?)?")
"""Under its default base topic, a Campbell Scientific logger is named by its UID, or its model and serial number."""


class TopicTree(Generic[T]):
    """Items stored by topic filter. The time of a look-up grows with the topic's depth, not the number of filters."""

    __slots__ = ("_branches", "_items")

    def __init__(self, items: Iterable[tuple[str, T]] = ()) -> None:
        self._branches: dict[str, TopicTree[T]] = {}
        self._items: list[T] = []
        for topic_filter, item in items:
            node = self
            for level in topic_filter.split("/"):
                node = node._branches.setdefault(level, TopicTree())
            node._items.append(item)

    def matching(self, topic: str) -> list[T]:
        """The items whose filter takes this topic or, given a filter, every topic that it stands for."""
        found: list[T] = []
        nodes = [self]
        for level in topic.split("/"):
            found += _items_under("#", nodes)
            names = () if level == "#" else {level, "+"}
            nodes = [node._branches[name] for node in nodes for name in names if name in node._branches]
            if not nodes:
                return found
        return found + _items_under("#", nodes) + [item for node in nodes for item in node._items]


def _items_under(level: str, nodes: list[TopicTree[T]]) -> list[T]:
    return [item for node in nodes if level in node._branches for item in node._branches[level]._items]


def widest_filters(filters: Iterable[str]) -> list[str]:
    """The filters that no other covers. A broker may deliver a message once for each subscription that matches."""
    distinct = sorted(set(filters))
    tree = TopicTree((each, each) for each in distinct)
    return [each for each in distinct if tree.matching(each) == [each]]


def has_wildcard(topic: str) -> bool:
    return "+" in topic or "#" in topic


def campbell_report_filters(topic_filter: str) -> list[str]:
    """Given a filter for a Campbell logger's data, those on which it reports on itself, which it does unasked."""
    found = _CAMPBELL_TOPIC.match(topic_filter)
    if not found or found["kind"] != "data":
        return []
    return ["/".join(filter(None, (found["base"], kind, found["logger"], "#"))) for kind in _CAMPBELL_REPORTS]


def is_campbell_report(topic: str) -> bool:
    """Whether a Campbell logger reports on itself here, so that it is no mistake if no plan reads the topic."""
    found = _CAMPBELL_TOPIC.match(topic)
    return bool(found and found["kind"] in _CAMPBELL_REPORTS)
