"""Form segments from rows, and assess them: derived values, reasons for rejection and time classes."""

from stream_calc.segments.assessed import Assessed, Reason, State, TimeClass
from stream_calc.segments.table import Segments

__all__ = ["Assessed", "Reason", "Segments", "State", "TimeClass"]
