"""Which segments say something of the wind alone, whatever the turbine does."""

from collections.abc import Iterable

import numpy as np

from stream_calc.plan import Plan
from stream_calc.segments import Assessed, Reason
from stream_calc.standards.binning import Mask

UNTRUSTED = Reason.logbook | Reason.instrument_swap | Reason.anemometer_disagreement


def free_wind(segments: Assessed, channels: Iterable[str], plan: Plan) -> Mask:
    """Where these channels are complete, out of the wake, and not in doubt."""
    used = ~segments.has(UNTRUSTED | Reason.invalid_sector)
    for name in (*channels, *(["wind_direction_deg"] if plan.site.invalid_sectors_deg else [])):
        used &= np.isfinite(segments[name]) & ~(segments[f"{name}_share"].round(9) < plan.rules.min_sample_share)
    return used
