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
    min_production_h: NotNegative = 1500
    min_production_above_1_2_h: NotNegative = 250
    min_production_above_1_8_h: NotNegative = 25
    min_months: NotNegative = 6
    min_availability_percent: NotNegative = 90
    min_month_hours: NotNegative = 24
    min_bin_month_hours: NotNegative = 3
    max_change_percent: Positive = 10
