"""Form segments from rows, and assess them: derived values, reasons for rejection and time classes."""

from stream_calc.segments.table import AssessedSegments, Reason, ResultGroup, Segments, SegmentState, TimeClass

__all__ = ["AssessedSegments", "Reason", "ResultGroup", "SegmentState", "Segments", "TimeClass"]
