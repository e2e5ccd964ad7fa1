"""The information categories of IEC 61400-26-1, and how each counts."""

from typing import Literal, NamedTuple, TypeAlias

CategoryName: TypeAlias = Literal[
    "full_performance",
    "partial_performance",
    "technical_standby",
    "out_of_environmental_specification",
    "requested_shutdown",
    "out_of_electrical_specification",
    "scheduled_maintenance",
    "planned_corrective_action",
    "forced_outage",
    "suspended",
    "force_majeure",
    "information_unavailable",
]
TimeClassName: TypeAlias = Literal["operational", "non_operational", "excluded", "unknown"]


class Category(NamedTuple):
    time_class: TimeClassName
    """In the duration test."""
    technical: Literal["available", "unavailable", "excluded"]
    """In technical availability, which judges the turbine alone."""


CATEGORIES: dict[CategoryName, Category] = {
    "full_performance": Category("operational", "available"),
    "partial_performance": Category("operational", "available"),
    "technical_standby": Category("operational", "available"),
    "out_of_environmental_specification": Category("operational", "available"),
    "requested_shutdown": Category("excluded", "available"),
    "out_of_electrical_specification": Category("excluded", "available"),
    "scheduled_maintenance": Category("non_operational", "excluded"),
    "planned_corrective_action": Category("non_operational", "unavailable"),
    "forced_outage": Category("non_operational", "unavailable"),
    "suspended": Category("non_operational", "excluded"),
    "force_majeure": Category("excluded", "excluded"),
    "information_unavailable": Category("unknown", "excluded"),
}
"""In rising priority: of two that hold in one segment, the later counts."""

CATEGORY_NAMES = list(CATEGORIES)
PRIORITY = {name: number for number, name in enumerate(CATEGORIES)}


def category_channel(name: CategoryName) -> str:
    """The status signal that is on while the turbine is in that category."""
    return f"in_{name}"
