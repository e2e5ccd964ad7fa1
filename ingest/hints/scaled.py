"""Each channel's values as sent and as scaled, before impossible ones are dropped."""

from typing import NamedTuple

import numpy as np

from stream_calc.channels import SENTINELS, split_statistic
from stream_calc.plan import Plan, Source
from stream_calc.rows import Column, Rows
from stream_calc.standards.binning import Floats
from stream_calc.units import Conversion, conversion


class Scaled(NamedTuple):
    field: str
    raw: Floats
    values: Floats


def numbers_in(column: Column) -> Floats:
    return np.array([None if isinstance(x, str) else x for x in column], float) if column.dtype == object else column


def scaled(plan: Plan, source: Source, rows: Rows) -> dict[str, Scaled]:
    found = {}
    for name, mapped in plan.mapping(source).items():
        field = next((each for each in rows.fields if mapped.column in (each, each.rpartition(" [")[0])), None)
        if field is None:
            continue
        base, statistic = split_statistic(name)
        raw = numbers_in(rows.fields[field])
        marks = [*SENTINELS, *(each for each in source.missing if not isinstance(each, str))]
        unit = mapped.unit or field.removeprefix(mapped.column).strip(" []")
        scale = (unit and conversion(unit, plan.known_channels[base].unit)) or Conversion()
        shift = statistic != "_sd"
        values = (np.where(np.isin(raw, marks), np.nan, raw) * mapped.slope + mapped.offset * shift) * scale.slope
        values += scale.offset * shift
        for instrument in (each for each in plan.instruments if each.channel == base and each.from_ is None):
            values = values * instrument.correction[0] + instrument.correction[1] * shift
        found[name] = Scaled(field, raw, values)
    return found
