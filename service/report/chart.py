"""The geometry of a plain chart. A template draws it as SVG, so the report needs no script and prints sharply."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import ceil, floor, log10
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stream_calc.standards.binning import Floats

LEFT, RIGHT, TOP, BOTTOM = 64, 688, 34, 300
"""The plotting area, in the drawing's units."""


class Series(NamedTuple):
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
        return self.start + (np.asarray(value, dtype=np.float64) - lowest) / (highest - lowest) * (
            self.end - self.start
        )


@dataclass(frozen=True)
class Chart:
    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    x_ticks: Sequence[tuple[float, str]] = ()

    @cached_property
    def x(self) -> Axis:
        return Axis(list(self.x_ticks) or _ticks([_known(each)[0] for each in self.series]), LEFT, RIGHT)

    @cached_property
    def y(self) -> Axis:
        return Axis(_ticks([_known(each)[1] for each in self.series]), BOTTOM, TOP)

    def points(self, series: Series) -> list[list[float]]:
        """A cloud has one point for each unit of the drawing that it touches, however long the test."""
        x, y = _known(series)
        placed = np.column_stack((self.x.place(x), self.y.place(y)))
        points: list[list[float]] = (
            np.unique(placed.round().astype(int), axis=0) if series.style.endswith("cloud") else placed.round(1)
        ).tolist()
        return points


def _known(series: Series) -> tuple[Floats, Floats]:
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
