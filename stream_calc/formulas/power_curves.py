"""The reference power at any wind and density (PTC 42 5.3.1 and 5.5)."""

from collections.abc import Sequence

import numpy as np

from stream_calc.arrays import Floats, Mask
from stream_calc.formulas.bins import round_for_binning


class ReferencePower:
    """A table with a row for each speed and a column for each density."""

    def __init__(
        self,
        speeds_mps: Sequence[float],
        densities_kgm3: Sequence[float],
        powers_kw: Sequence[Sequence[float]],
        regulation: str,
        cut_out_mps: float | None = None,
    ) -> None:
        self.speeds_mps = np.array(speeds_mps, dtype=np.float64)
        self.densities_kgm3 = np.array(densities_kgm3, dtype=np.float64)
        self.cut_out_mps = float(speeds_mps[-1]) if cut_out_mps is None else cut_out_mps
        self._columns_kw = np.array(powers_kw, dtype=np.float64).T.copy()
        self._stall = regulation == "stall"

    def covers(self, density_kgm3: Floats) -> Mask:
        """Whether the table applies at each density. One column serves any; several serve those between them."""
        if len(self.densities_kgm3) == 1:
            return np.isfinite(density_kgm3)
        rounded = np.round(density_kgm3, 9)
        return (rounded >= float(self.densities_kgm3[0])) & (rounded <= float(self.densities_kgm3[-1]))

    def power_kw(self, wind_mps: Floats, density_kgm3: Floats | float) -> Floats:
        """The reference power; NaN where an input is NaN. Densities outside `covers` are extrapolated."""
        power_kw = self.running_power_kw(wind_mps, density_kgm3)
        return np.where(round_for_binning(wind_mps) > self.cut_out_mps, 0 * power_kw, power_kw)

    def running_power_kw(self, wind_mps: Floats, density_kgm3: Floats | float) -> Floats:
        """As `power_kw`, for a turbine that does not stop at cut-out."""
        density = np.broadcast_to(density_kgm3, wind_mps.shape)
        if len(self.densities_kgm3) > 1:
            return self._between_columns_kw(wind_mps, density)
        ratio = density / self.densities_kgm3[0]
        if self._stall:
            return self._column_kw(0, wind_mps) * np.asarray(ratio, dtype=np.float64)
        return self._column_kw(0, wind_mps * np.cbrt(ratio))

    def density_factor(self, wind_mps: Floats, density_kgm3: Floats, reference_kgm3: float) -> Floats:
        """What brings measured energy to the reference density, eq. 23. It is 1 where either power is 0."""
        at_test_kw, at_reference_kw = self.power_kw(wind_mps, density_kgm3), self.power_kw(wind_mps, reference_kgm3)
        defined = (at_test_kw != 0) & (at_reference_kw != 0)
        return np.divide(at_reference_kw, at_test_kw, out=np.ones_like(at_test_kw), where=defined)

    def _column_kw(self, column: int, wind_mps: Floats) -> Floats:
        power_kw = np.interp(wind_mps, self.speeds_mps, self._columns_kw[column])
        return np.where(round_for_binning(wind_mps) < self.speeds_mps[0], 0.0, power_kw)

    def _between_columns_kw(self, wind_mps: Floats, density_kgm3: Floats) -> Floats:
        columns = self.densities_kgm3
        lower = np.clip(np.searchsorted(columns, density_kgm3, side="right") - 1, 0, len(columns) - 2)
        power_kw = np.empty(wind_mps.shape)
        for column in set(lower.tolist()):
            here = lower == column
            share = (density_kgm3[here] - columns[column]) / (columns[column + 1] - columns[column])
            below_kw, above_kw = self._column_kw(column, wind_mps[here]), self._column_kw(column + 1, wind_mps[here])
            power_kw[here] = below_kw + share * (above_kw - below_kw)
        return power_kw
