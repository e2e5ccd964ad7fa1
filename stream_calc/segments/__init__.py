"""From rows to segments, and from segments to their values, reasons and time classes."""

from stream_calc.segments.assessed import Assessed, Reason, State, TimeClass
from stream_calc.segments.table import Segments

__all__ = ["Assessed", "Reason", "Segments", "State", "TimeClass"]
