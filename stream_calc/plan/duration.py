"""[duration]: the time classes and pass criteria of the duration test."""

from stream_calc.plan.base import NotNegative, Positive, Share, Table


class Duration(Table):
    class_wind_speed_mps: Positive | None = None
    min_available_share: Share = 0.99
    unknown_sample_share: Share = 595 / 600
    min_temperature_c: float = -40
    max_temperature_c: float = 80
    min_battery_v: NotNegative = 11
    cut_in_margin_mps: NotNegative = 1
