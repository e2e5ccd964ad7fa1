"""The report's charts and sketches, as geometry that a template draws in SVG."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import ceil, floor, log10
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from service.report.data import ReportData
from service.report.site_map import point_at, wedge
from stream_calc.arrays import Floats
from stream_calc.plan import Plan
from stream_calc.plan.derived import reference_of
from stream_calc.segments import Segments
from stream_calc.standards.astm import Astm
from stream_calc.standards.duration.degradation import Degradation
from stream_calc.standards.guarantee import Guarantee
from stream_calc.standards.iec.curve import Iec

LEFT, RIGHT, TOP, BOTTOM = 64, 688, 34, 300
"""The plotting area, in the drawing's units."""
_POWER_LABEL = "Power, kW"
RADIUS = 150
"""Of the site's compass, in the drawing's units."""
_MAST_RADIUS = 112


class PlottedSeries(NamedTuple):
    label: str
    style: Literal["cloud", "faint-cloud", "line", "dashed", "marks"]
    x: ArrayLike
    y: ArrayLike


class Axis(NamedTuple):
    ticks: list[tuple[float, str]]
    """Values and their labels. The first and the last are the axis's ends."""
    start: int
    end: int

    def place(self, value: ArrayLike) -> Floats:
        lowest, highest = self.ticks[0][0], self.ticks[-1][0]
        share = (np.asarray(value, dtype=np.float64) - lowest) / (highest - lowest)
        return self.start + share * (self.end - self.start)


@dataclass(frozen=True)
class Chart:
    title: str
    x_label: str
    y_label: str
    series: Sequence[PlottedSeries]
    x_ticks: Sequence[tuple[float, str]] = ()

    @cached_property
    def x(self) -> Axis:
        return Axis(list(self.x_ticks) or _ticks([_finite_points(each)[0] for each in self.series]), LEFT, RIGHT)

    @cached_property
    def y(self) -> Axis:
        return Axis(_ticks([_finite_points(each)[1] for each in self.series]), BOTTOM, TOP)

    def points(self, series: PlottedSeries) -> list[list[float]]:
        """A cloud has one point for each unit of the drawing that it touches, however long the test."""
        x, y = _finite_points(series)
        placed = np.column_stack((self.x.place(x), self.y.place(y)))
        points: list[list[float]] = (
            np.unique(placed.round().astype(int), axis=0) if series.style.endswith("cloud") else placed.round(1)
        ).tolist()
        return points


def _finite_points(series: PlottedSeries) -> tuple[Floats, Floats]:
    x, y = np.asarray(series.x, dtype=np.float64), np.asarray(series.y, dtype=np.float64)
    both = np.isfinite(x) & np.isfinite(y)
    return x[both], y[both]


def _ticks(values: Sequence[Floats]) -> list[tuple[float, str]]:
    every = np.concatenate(values)
    lowest, highest = (float(every.min()), float(every.max())) if len(every) else (0.0, 1.0)
    rough = max(highest - lowest, abs(highest) / 25, 1e-3) / 10
    decade = 10.0 ** floor(log10(rough))
    step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= rough)
    first = floor(lowest / step + 0.05)  # standby power need not open a whole step below zero
    ticks = [index * step for index in range(first, max(ceil(highest / step + 0.05), first + 1) + 1)]
    return [(tick, f"{tick:,.{max(0, -floor(log10(step)))}f}") for tick in ticks]


def _pairs(items: Sequence[object], x: str = "wind_speed_mps", y: str = "power_kw") -> tuple[list[float], list[float]]:
    return [getattr(each, x) for each in items], [getattr(each, y) for each in items]


def power_curve(report: ReportData) -> Chart | None:
    results, reference = report.results, reference_of(report.plan)
    if not (results.bins and reference and results.reference_density_kgm3):
        return None
    speeds_mps = np.linspace(reference.speeds_mps[0], reference.cut_out_mps, 400)
    series = [
        PlottedSeries("Reference", "dashed", speeds_mps, reference.power_kw(speeds_mps, results.reference_density_kgm3))
    ]
    if results.aer:
        running = [row for row in results.aer.table if row.test_power_kw]
        series.append(PlottedSeries("Test curve", "line", *_pairs(running, y="test_power_kw")))
    series.append(PlottedSeries("Test power data points", "marks", *_pairs(results.bins)))
    title = f"Test and reference power at {results.reference_density_kgm3:g} kg/m³ (PTC 42 Fig. 5.1)"
    return Chart(title, "Test wind speed, m/s", _POWER_LABEL, series)


def scatter(report: ReportData) -> Chart | None:
    segments = report.in_test
    wind_mps, power_kw, valid = segments.test_wind_speed_mps, segments.mean_power_kw, segments.valid
    if not np.isfinite(wind_mps + power_kw).any():
        return None
    series = [
        PlottedSeries("Rejected or pending", "faint-cloud", wind_mps[~valid], power_kw[~valid]),
        PlottedSeries("Valid", "cloud", wind_mps[valid], power_kw[valid]),
    ]
    return Chart("Every segment's mean power, as measured", "Test wind speed, m/s", _POWER_LABEL, series)


def monthly_ratios(degradation: Degradation) -> Chart | None:
    months = degradation.months
    if len(months) < 2:
        return None
    places = np.array([each.month for each in months], dtype="datetime64[M]").astype(int)
    step = ceil((places[-1] - places[0]) / 8)
    ticks = [(float(at), str(np.datetime64(at, "M"))) for at in range(places[0], places[-1] + step, step)]
    ratio = "normalised_ratio" if degradation.basis == "normalised" else "ratio"
    series = [
        PlottedSeries("Fitted line", "line", places, _pairs(months, "hours", "fitted_ratio")[1]),
        PlottedSeries(f"Monthly ratio, {degradation.basis}", "marks", places, _pairs(months, "hours", ratio)[1]),
    ]
    return Chart("Measured over expected energy, month by month", "Month", "Energy ratio", series, ticks)


def iec_curve(iec: Iec) -> Chart:
    series = [
        PlottedSeries("All bins", "line", *_pairs(iec.bins)),
        PlottedSeries("Complete bins", "marks", *_pairs([each for each in iec.bins if each.complete])),
    ]
    return Chart("Power curve at 1.225 kg/m³", "Wind speed, m/s", _POWER_LABEL, series)


def astm_curve(astm: Astm) -> Chart:
    series = [
        PlottedSeries("All bins", "line", *_pairs(astm.bins, "centre_mph")),
        PlottedSeries("Complete bins", "marks", *_pairs([each for each in astm.bins if each.complete], "centre_mph")),
    ]
    return Chart("Power curve at 1.225 kg/m³", "Wind speed, mph", _POWER_LABEL, series)


def guaranteed_curve(guarantee: Guarantee) -> Chart:
    series = [
        PlottedSeries("Theory", "dashed", *_pairs(guarantee.curve, y="theoretical_power_kw")),
        PlottedSeries("Guaranteed", "line", *_pairs(guarantee.curve)),
    ]
    return Chart("Guaranteed mean power at 1.225 kg/m³", "Wind speed, m/s", _POWER_LABEL, series)


@dataclass(frozen=True)
class SiteSketch:
    """A plan view of the mast and the invalid sectors. The turbine stands at the origin, and north is up."""

    plan: Plan

    @staticmethod
    def at(bearing_deg: float, radius: float = RADIUS) -> tuple[float, float]:
        return point_at(bearing_deg, radius)

    @property
    def wedges(self) -> list[str]:
        """An SVG path for each invalid sector."""
        return [wedge((0, 0), each, RADIUS) for each in self.plan.site.invalid_sectors_deg]

    @property
    def mast(self) -> tuple[float, float] | None:
        bearing_deg = self.plan.site.mast_bearing_deg
        return None if bearing_deg is None else self.at(bearing_deg, _MAST_RADIUS)

    @property
    def diameters(self) -> float | None:
        """How many rotor diameters away the mast is."""
        distance_m, diameter_m = self.plan.site.mast_distance_m, self.plan.turbine.rotor_diameter_m
        return distance_m / diameter_m if distance_m and diameter_m else None

    @property
    def rotor_radius(self) -> float:
        return min(_MAST_RADIUS / (self.diameters or 4) / 2, RADIUS)


@dataclass(frozen=True)
class EquipmentSketch:
    """A diagram of the instruments that gave data."""

    segments: Segments
