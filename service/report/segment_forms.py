"""PTC 42 Tables 5.4, 5.5 and 5.7, which have a row for each valid segment."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from service.report.record import Record
from service.report.table import Cell, Column, Table
from stream_calc.standards.agreed import reference_of
from stream_calc.standards.binning import Floats, Ints, settled
from stream_calc.times import to_datetime

PRINTED_ROWS = 36
"""A page shows one run and one bin, at most this long. The workbook shows them all."""


@dataclass(frozen=True)
class SegmentForms:
    record: Record
    whole: bool

    @cached_property
    def run_numbers(self) -> Ints:
        valid = self.record.valid
        return np.cumsum(np.diff(valid.start_ms, prepend=0) != valid.length_ms)

    @cached_property
    def sample_run(self) -> Ints:
        """The valid segments that are shown: on a page, the first run that fits."""
        return self._sample(self.run_numbers, preferred=np.unique(self.run_numbers))

    def measured(self) -> Table:
        valid = self.record.valid
        columns = [
            (Column("Measured wind, m/s", 2), valid.measured_wind_speed_mps),
            (Column("Azimuth, deg", 0), valid["wind_direction_deg"]),
            (Column("Air, °C", 1), valid.test_temperature_c),
            (Column("Pressure, hPa", 1), valid.test_pressure_hpa),
            (Column("System meter, kWh", 1), valid["system_energy_kwh"]),
            (Column("Aux. meter, kWh", 1), valid["auxiliary_energy_kwh"]),
            (Column("Power, kW", 1), valid.mean_power_kw),
            (Column("Measured energy, kWh", 1), valid.measured_kwh),
        ]
        title = "Table 5.4. Measured run data and measured energy"
        table = self._table("5.4 Measured energy", title, self.sample_run, columns, summed=(-1,))
        return replace(table, note=f"{self._opening_readings()} {table.note}".strip())

    def _opening_readings(self) -> str:
        """The PTC's row 0: what the meters showed when the first run that is listed began."""
        segments, valid = self.record.segments, self.record.valid
        before = segments.take(np.isin(segments.end_ms, valid.start_ms[self.sample_run[:1]]))
        readings = [
            f"{before[f'{meter}_energy_kwh'][0]:,.1f} kWh ({meter})"
            for meter in ("system", "auxiliary")
            if f"{meter}_energy_kwh" in before
        ]
        return f"Meter readings before the first row: {' and '.join(readings)}." if readings else ""

    def predicted(self) -> Table:
        valid = self.record.valid
        columns = [
            *self._conditions(),
            (Column("Reference power, kW", 1), valid.reference_power_kw),
            (Column("Predicted energy, kWh", 1), valid.predicted_kwh),
        ]
        return self._table("5.5 Predicted energy", "Table 5.5. Predicted energy", self.sample_run, columns, (0, -1))

    def binned(self) -> Table:
        valid, results = self.record.valid, self.record.results
        sheet, title = "5.7 Bin data", "Table 5.7. Test data by wind speed bin"
        reference, density_kgm3 = reference_of(self.record.plan), results.reference_density_kgm3
        if not (results.bins and reference and density_kgm3):
            return Table(sheet, title, (), (), note=results.unavailable.get("bins", ""))
        wind_mps = valid.test_wind_speed_mps
        edges_mps = [each.from_mps for each in results.bins[1:]]
        bin_numbers = np.searchsorted(edges_mps, settled(wind_mps), side="right") + 1
        factor = reference.density_factor(wind_mps, valid.test_density_kgm3, density_kgm3)
        columns = [
            (Column("Bin", 0), bin_numbers.astype(np.float64)),
            *self._conditions(),
            (Column("Measured energy, kWh", 1), valid.measured_kwh),
            (Column(f"Energy at {density_kgm3:g} kg/m³, kWh", 1), valid.measured_kwh * factor),
        ]
        filled = np.unique(bin_numbers)
        fullest_first = filled[np.argsort(-np.bincount(bin_numbers, valid.measured_kwh)[filled], kind="stable")]
        return self._table(sheet, title, self._sample(bin_numbers, fullest_first), columns, summed=(1, -2, -1))

    def _conditions(self) -> list[tuple[Column, Floats]]:
        valid = self.record.valid
        return [
            (Column("Duration, h", 3), np.full(len(valid), valid.hours_each)),
            (Column("Test wind, m/s", 2), valid.test_wind_speed_mps),
            (Column("Air density, kg/m³", 3), valid.test_density_kgm3),
        ]

    def _sample(self, groups: Ints, preferred: Ints) -> Ints:
        if self.whole or not len(groups):
            return np.argsort(groups, kind="stable")
        fitting = preferred[np.bincount(groups)[preferred] <= PRINTED_ROWS]
        return np.flatnonzero(groups == (fitting if len(fitting) else preferred)[0])

    def _table(
        self, sheet: str, title: str, shown: Ints, columns: Sequence[tuple[Column, Floats]], summed: Sequence[int]
    ) -> Table:
        if not len(shown):
            return Table(sheet, title, (), (), note="No segment is valid yet.")
        listed = shown if self.whole else shown[:PRINTED_ROWS]
        runs = self.run_numbers[listed]
        keys = [
            runs.tolist(),
            (listed - np.searchsorted(self.run_numbers, runs) + 1).tolist(),
            [to_datetime(end_ms) for end_ms in self.record.valid.end_ms[listed]],
        ]
        totals: list[Cell] = [None] * len(columns)
        for place in summed:
            totals[place] = float(columns[place][1][shown].sum())
        known = [place for place, (_, values) in enumerate(columns) if not np.isnan(values[shown]).all()]
        note = "" if len(shown) == len(self.run_numbers) else "A sample: the workbook has every valid segment."
        if len(listed) < len(shown):
            note += f" The first {len(listed)} rows are printed; the total is of all {len(shown):,}."
        return Table(
            sheet,
            title,
            [Column("Run", 0), Column("Segment", 0), Column("Ends"), *(columns[place][0] for place in known)],
            list(zip(*keys, *(columns[place][1][listed].tolist() for place in known), strict=True)),
            foot=("Total", None, None, *(totals[place] for place in known)),
            note=note.strip(),
        )
