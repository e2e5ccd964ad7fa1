"""What an edit of the plan makes stale: the segments, their assessment, the sectors, or only the wording.

A key that is not listed here has the rows read again, which is slow but never wrong. A new key in a table that is
listed whole counts as listed. Tests edit the listed keys, and form segments without them.
"""

from hashlib import sha256
from typing import Any, NamedTuple, TypeAlias

from stream_calc.plan import Plan
from stream_calc.plan.agreement import Arc
from stream_calc.plan.derived import per_plan
from stream_calc.plan.sectors import invalid_sectors_deg

_Keys: TypeAlias = dict[str, set[str] | None]
"""By table: some of its keys, or None for all."""

WORDING: _Keys = {
    "turbine": {"manufacturer", "model", "serial", "description"},
    "test": {"title", "object", "location", "manager", "representatives", "conditions", "methods", "topography"}
    | {"deviations", "parties"},
}
SECTORS: _Keys = {"site": {"invalid_sectors_deg", "layout", "mast_distance_m", "mast_bearing_deg"}}
"""Segments and sums know these only through `invalid_sectors_deg`."""
JUDGING: _Keys = {
    **dict.fromkeys(("test", "acceptance", "reference", "duration", "uncertainty", "curve", "warranty")),
    **dict.fromkeys(("mismatch", "iec", "guarantee", "alerts")),
    "turbine": {"rated_power_kw", "regulation", "cut_in_mps", "cut_out_mps"},
    "site": {"wind_adjustment", "calibration", "elevation_m", "pressure", "barometer_height_m"},
    "rules": {"min_run_minutes", "min_online_share", "limits", "max_density_gap_minutes"}
    | {"anemometer_limit_percent", "anemometer_limit_mps", "anemometer_disagreement"}
    | {"bin_width_mps", "min_bin_energy_kwh", "min_hours", "min_hours_by_wind", "iec_bin_width_mps"},
}
"""Stored segments are assessed and summed again under these, and no row is read."""


class Digests(NamedTuple):
    """Hashes of parts of the plan. The checkpoint keeps them, so that the next step can tell what has changed."""

    plan: str
    readings: str
    """Of the parts that turn rows into segments."""
    judging: str
    """Of all but the wording and the sectors."""
    sectors_deg: tuple[Arc, ...]


@per_plan
def digests_of(plan: Plan) -> Digests:
    # The correlation test's sectors begin where the first invalid one ends.
    judging = _digest_without(plan, WORDING) if plan.correlation else _digest_without(plan, WORDING, SECTORS)
    readings = _digest_without(plan, WORDING, SECTORS, JUDGING)
    return Digests(_digest_without(plan), readings, judging, invalid_sectors_deg(plan))


def _digest_without(plan: Plan, *groups: _Keys) -> str:
    left_out: dict[str, Any] = {}
    for table, keys in (each for group in groups for each in group.items()):
        left_out[table] = True if keys is None or left_out.get(table) is True else keys | left_out.get(table, set())
    return digest(plan.model_dump_json(exclude=left_out).encode())


def digest(blob: bytes) -> str:
    return sha256(blob).hexdigest()[:32]
