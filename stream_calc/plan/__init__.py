"""The test plan: what the parties agreed."""

from stream_calc.plan.agreement import PowerCurve, WindAdjustment, WindHistogram
from stream_calc.plan.plan import Plan
from stream_calc.plan.sources import ChannelMap, Instrument, Source

__all__ = ["ChannelMap", "Instrument", "Plan", "PowerCurve", "Source", "WindAdjustment", "WindHistogram"]
