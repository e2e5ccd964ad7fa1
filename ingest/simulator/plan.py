"""The plan that fits a simulated test, written as the files that a user would write."""

from pathlib import Path

from ingest.simulator import turbine
from ingest.simulator.logger import WAKE_DEG, WAKE_HALF_WIDTH_DEG
from ingest.simulator.scenario import Scenario

_PLAN = f"""\
[turbine]
id = "{{turbine_id}}"
rated_power_kw = {turbine.RATED_POWER_KW}
regulation = "pitch"
cut_in_mps = {turbine.CUT_IN_MPS}
cut_out_mps = {turbine.CUT_OUT_MPS}
rotor_diameter_m = {turbine.ROTOR_DIAMETER_M}
hub_height_m = 80

[site]
mast_distance_m = 250
mast_bearing_deg = {WAKE_DEG + 180}
anemometer_height_m = 80
invalid_sectors_deg = [[{WAKE_DEG - WAKE_HALF_WIDTH_DEG - 10}, {WAKE_DEG + WAKE_HALF_WIDTH_DEG + 10}]]

[reference]
power_curve = "simulated-curve.csv"
weibull_scale_mps = 8.9
weibull_shape = 2.1

[duration]
class_wind_speed_mps = 7.5
"""


def write_plan(scenario: Scenario, folder: Path, more_tables: str = "") -> Path:
    """Write the plan and its reference curve into `folder`, and return the plan's path."""
    points = (f"{mps:g},{kw:g}\n" for mps, kw in zip(turbine.CURVE_MPS, turbine.CURVE_KW, strict=True))
    (folder / "simulated-curve.csv").write_text("wind_speed_mps,power_kw\n" + "".join(points), encoding="utf-8")
    path = folder / f"{scenario.turbine_id}.toml"
    path.write_text(_PLAN.format(turbine_id=scenario.turbine_id) + more_tables, encoding="utf-8")
    return path
