"""The few totals that are kept current at every segment: counts, the TER's energies and the mean densities."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel, Field

from stream_calc.arrays import Floats
from stream_calc.plan import Plan
from stream_calc.segments import AssessedSegments, Reason, ResultGroup, SegmentState, TimeClass
from stream_calc.segments.assessing import DECIDING_CHANNELS
from stream_calc.segments.meters import MeterFinding
from stream_calc.segments.rules import WholeTestFacts
from stream_calc.times import HOUR_MS

_COUNTED = ("missing_values", "conflicts", "off_grid_records", "availability_blind")
_REJECTIONS = tuple(str(reason.name) for reason in Reason)
_CLASSES = tuple(each.name for each in TimeClass)
_GROUPS = tuple(f"in_{group.name}" for group in ResultGroup)
_METER_FINDINGS = tuple(str(finding.name) for finding in MeterFinding)
_TENTHS = tuple(f"power_tenths_{tenths}" for tenths in range(11))
_NAMES = (
    *("valid", "pending", "measured_kwh", "predicted_kwh", "valid_kgm3", "fit", "fit_kgm3"),
    *("pending_ms", "suspect_ms"),
    *_COUNTED,
    *DECIDING_CHANNELS,
    *_GROUPS,
    *_METER_FINDINGS,
    *_TENTHS,
    *_REJECTIONS,
    *_CLASSES,
)
_INDEX = {name: index for index, name in enumerate(_NAMES)}


class Densities(NamedTuple):
    """The densities to which bin sums are normalised. They move as a test grows, and the sums are then redone."""

    reference_kgm3: float | None
    """The plan's, else the mean over valid segments rounded to 0.01 (PTC 42 5.7)."""
    site_kgm3: float | None
    """The mean over segments fit for the IEC curve, rounded to 0.05."""


class SegmentCounts(BaseModel):
    valid: int
    pending: int
    pending_h: float = Field(description="The hours that wait, and are in no total yet.")
    suspect_h: float = Field(description="Those of them that an icing or stuck-sensor alert covers.")
    rejected: dict[str, int] = Field(description="Each segment once, under its first reason.")


class ReadingCounts(BaseModel):
    missing: int = Field(
        description="Values that were a sentinel, no number, impossible, or empty in a listed channel."
    )
    conflicts: int = Field(description="Readings for which a different value came later. The first counts.")
    off_grid: int = Field(description="Segment records whose stamp is not on a segment's edge.")


@dataclass(frozen=True, eq=False)
class Totals:
    """Sums over the segments in the test, in the order of `_NAMES`. Adding two gives the totals of both periods."""

    sums: Floats = field(default_factory=lambda: np.zeros(len(_NAMES)))

    @classmethod
    def of(cls, segments: AssessedSegments) -> "Totals":
        inside = segments.in_test
        if not inside.all():
            segments = segments.take(inside)
        valid, state, density = segments.valid, segments.state, segments.test_density_kgm3
        fit_kgm3 = segments.curve_density_kgm3[segments.counts_in(ResultGroup.curves)]
        reasons = segments.reasons[state == SegmentState.rejected.value]
        first = np.log2(reasons & -reasons).astype(np.int64)
        pending, findings = state == SegmentState.pending.value, segments["meter_findings"].astype(np.int64)
        sums = [
            np.count_nonzero(valid),
            np.count_nonzero(pending),
            segments.measured_kwh[valid].sum(),
            segments.predicted_kwh[valid].sum(),
            density[valid].sum(),
            len(fit_kgm3),
            fit_kgm3.sum(),
            np.count_nonzero(pending) * segments.length_ms,
            np.count_nonzero(pending & segments.has(Reason.suspect)) * segments.length_ms,
            *(np.fmax(segments[name], 0).sum() for name in _COUNTED),
            *(np.count_nonzero(np.isfinite(segments[name])) for name in DECIDING_CHANNELS),
            *(np.count_nonzero(segments.counts_in(group)) for group in ResultGroup),
            *(np.count_nonzero(findings & finding.value) for finding in MeterFinding),
            *np.bincount(segments["power_tenths"].astype(np.int64), minlength=len(_TENTHS)),
        ]
        rejections = np.bincount(first, minlength=len(Reason))
        return cls(np.concatenate([sums, rejections, np.bincount(segments.time_class, minlength=len(TimeClass))]))

    def __add__(self, other: "Totals") -> "Totals":
        return Totals(self.sums + other.sums)

    def __getitem__(self, name: str) -> float:
        return float(self.sums[_INDEX[name]])

    def to_bytes(self) -> bytes:
        return self.sums.astype("<f8").tobytes()

    @classmethod
    def from_bytes(cls, blob: bytes) -> "Totals":
        return cls(np.frombuffer(blob, "<f8"))

    @property
    def segments(self) -> SegmentCounts:
        rejected = {name: int(self[name]) for name in _REJECTIONS if self[name]}
        return SegmentCounts(
            valid=int(self["valid"]),
            pending=int(self["pending"]),
            pending_h=self["pending_ms"] / HOUR_MS,
            suspect_h=self["suspect_ms"] / HOUR_MS,
            rejected=rejected,
        )

    @property
    def readings(self) -> ReadingCounts:
        missing, conflicts, off_grid = (int(self[name]) for name in _COUNTED[:3])
        return ReadingCounts(missing=missing, conflicts=conflicts, off_grid=off_grid)

    @property
    def channels(self) -> list[str]:
        """Those of `DECIDING_CHANNELS` that have a value in the test."""
        return [name for name in DECIDING_CHANNELS if self[name]]

    @property
    def facts(self) -> WholeTestFacts:
        tenths = max((tenths for tenths, name in enumerate(_TENTHS) if self[name]), default=0)
        return WholeTestFacts(sum(finding.value for finding in MeterFinding if self[str(finding.name)]), tenths)

    def counted_in(self, group: ResultGroup) -> int:
        return int(self[f"in_{group.name}"])

    @property
    def ter(self) -> float | None:
        return self["measured_kwh"] / self["predicted_kwh"] if self["predicted_kwh"] > 0 else None

    @property
    def availability_percent(self) -> float | None:
        known = self["operational"] + self["non_operational"]
        return 100 * self["operational"] / known if known and not self["availability_blind"] else None

    def densities(self, plan: Plan) -> Densities:
        reference_kgm3 = plan.reference.density_kgm3 or _rounded_mean(self["valid_kgm3"], self["valid"], 0.01)
        return Densities(reference_kgm3, _rounded_mean(self["fit_kgm3"], self["fit"], 0.05))


def _rounded_mean(total: float, count: float, step: float) -> float | None:
    """Half-way cases go up, whatever the order in which the total was added."""
    return round(int(round(total / count / step, 7) + 0.5) * step, 2) if count else None
