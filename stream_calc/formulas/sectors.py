"""The wind directions that a neighbouring turbine or an obstacle disturbs, as wind-up and OpenOA compute them.

Distances and bearings are those of the WGS84 ellipsoid, and north is true north.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

from geographiclib.geodesic import Geodesic

_NEAREST_DIAMETERS, _FURTHEST_DIAMETERS = 2, 20


class Position(NamedTuple):
    latitude_deg: float
    longitude_deg: float


class DisturbedSector(NamedTuple):
    """Centred on the bearing to whatever disturbs it."""

    distance_m: float
    bearing_deg: float
    width_deg: float

    @property
    def arc_deg(self) -> tuple[float, float]:
        """From and to, clockwise."""
        half_deg = self.width_deg / 2
        return round(self.bearing_deg - half_deg, 6) % 360, round(self.bearing_deg + half_deg, 6) % 360


def distance_and_bearing(origin: Position, target: Position) -> tuple[float, float]:
    """In metres, and in degrees clockwise from north."""
    line = Geodesic.WGS84.Inverse(*origin, *target)
    return line["s12"], line["azi1"] % 360


def position_at(origin: Position, *, distance_m: float, bearing_deg: float) -> Position:
    end = Geodesic.WGS84.Direct(*origin, bearing_deg, distance_m)
    return Position(end["lat2"], end["lon2"])


def equivalent_diameter_m(*, height_m: float, width_m: float) -> float:
    """The diameter of a rotor that disturbs the wind as this obstacle does."""
    return 2 * height_m * width_m / (height_m + width_m)


def disturbed_width_deg(*, diameter_m: float, distance_m: float) -> float:
    """0 beyond 20 diameters. Under 2 the formula does not hold, and wind-up takes half of the compass."""
    if distance_m > _FURTHEST_DIAMETERS * diameter_m:
        return 0
    if distance_m < _NEAREST_DIAMETERS * diameter_m:
        return 180
    return 1.3 * math.degrees(math.atan(2.5 * diameter_m / distance_m + 0.15)) + 10


def disturbed_sector(seen_from: Position, neighbour: Position, diameter_m: float) -> DisturbedSector | None:
    """The directions from which the wind reaches `seen_from` in the neighbour's wake. None if it is too far away."""
    distance_m, bearing_deg = distance_and_bearing(seen_from, neighbour)
    width_deg = disturbed_width_deg(diameter_m=diameter_m, distance_m=distance_m)
    return DisturbedSector(distance_m, bearing_deg, width_deg) if width_deg else None


def joined_arcs(arcs_deg: Iterable[tuple[float, float]]) -> list[tuple[float, float]]:
    """Clockwise arcs, with those that overlap or touch made one. The whole compass is from 0 to 360."""
    pieces = [each for start, end in arcs_deg for each in ([(start, end)] if start < end else [(start, 360), (0, end)])]
    joined: list[tuple[float, float]] = []
    for start, end in sorted(pieces):
        if joined and start <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(joined[-1][1], end)
        elif start < end:
            joined.append((start, end))
    if len(joined) > 1 and (joined[0][0], joined[-1][1]) == (0, 360):
        return [*joined[1:-1], (joined[-1][0], joined[0][1])]
    return joined
