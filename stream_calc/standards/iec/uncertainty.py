"""The uncertainty budget: its category B components, and what each does to a binned curve.

The plan's `iec.budget` comes before an instrument's certificate, and a certificate before a default.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from stream_calc.arrays import Floats, Ints
from stream_calc.formulas.air import STANDARD_DENSITY_KGM3
from stream_calc.formulas.annual_energy import slopes_kw_per_mps
from stream_calc.plan import Instrument, Plan
from stream_calc.plan.derived import anemometers, energy_channel, instruments_by_date, per_plan, rated_power_kw
from stream_calc.plan.iec import DEFAULT_BUDGET, Component
from stream_calc.plan.options import UncertaintyOptions
from stream_calc.times import FOREVER_MS

_COVERAGE_FACTOR = 2
"""A certificate's accuracy is at 95 %, which is two standard uncertainties."""
_WEATHER_HPA = 10
"""How far the weather moves the pressure from the standard atmosphere's. An assumption."""
_STARTED_SHARE = 0.1
"""A curve whose first bin has more of rated power than this did not rise from 0 in one bin."""
UNITS = {"power": "kW", "method": "kW", "wind": "m/s", "temperature": "K", "pressure": "hPa", "density": "kg/m3"}
_USUAL_AIR = np.array([[288.15], [1013], [STANDARD_DENSITY_KGM3]])
"""Temperature in K, pressure in hPa and density, in the order of `UNITS`."""


@per_plan
def budget(plan: Plan) -> list[Component]:
    components = dict(DEFAULT_BUDGET)
    del components["terrain" if plan.site.calibration else "site_calibration"]
    components |= {each.name: each for each in (*_from_site(plan), *_from_certificates(plan), *_added_biases(plan))}
    if "density" in components:  # a certified density channel
        del components["temperature"], components["pressure"]
    for each in plan.iec.budget:
        components[each.name] = each.model_copy(update={"quantity": DEFAULT_BUDGET.get(each.name, each).quantity})
    return list(components.values())


def _from_site(plan: Plan) -> Iterator[Component]:
    if plan.site.pressure == "elevation":
        yield Component(name="pressure", quantity="pressure", constant=_WEATHER_HPA, source="Assumed: no barometer")
    if table := plan.site.calibration:
        scatter_mps = float(np.sqrt(np.mean([each.uncertainty_mps**2 for each in table.sectors])))
        yield Component(
            name="site_calibration_scatter", quantity="wind", constant=scatter_mps, source="The calibration table"
        )


def _from_certificates(plan: Plan) -> Iterator[Component]:
    """The worst accuracy that the instruments state, or else that in [uncertainty] if it is not the default."""
    agreed, usual = plan.uncertainty, UncertaintyOptions()
    for name, quantity, key, channels in (
        ("anemometer_calibration", "wind", "wind_speed_mps", anemometers(plan)),
        ("power_transducer", "power", "energy_percent", ("power_kw", energy_channel(plan))),
        ("temperature", "temperature", "temperature_c", ("air_temperature_c",)),
        ("pressure", "pressure", "pressure_hpa", ("air_pressure_hpa",)),
        ("density", "density", None, ("air_density_kgm3",)),
    ):
        stated = [
            (each.accuracy, f"Certificate of {each.serial or each.channel}")
            for channel in channels
            for each in _in_the_test(plan, channel)
            if each.accuracy is not None
        ]
        if not stated and key and getattr(agreed, key) != getattr(usual, key):
            stated = [(getattr(agreed, key), f"The plan's uncertainty.{key}")]
        if stated:
            accuracy, source = max(stated)
            terms = {"percent_of_reading" if quantity == "power" else "constant": accuracy}
            yield Component(name=name, quantity=quantity, divisor=_COVERAGE_FACTOR, source=source, **terms)


def _in_the_test(plan: Plan, channel: str) -> Iterator[Instrument]:
    """The channel's instruments that served between the test's start and its end."""
    dated, span = instruments_by_date(plan, channel), plan.test_span
    for (from_ms, instrument), (to_ms, _) in pairwise([*dated, (FOREVER_MS, None)]):
        if instrument and from_ms < span.to_ms and to_ms > span.from_ms:
            yield instrument


def _added_biases(plan: Plan) -> Iterator[Component]:
    for number, each in enumerate(plan.uncertainty.added, 1):
        yield Component(
            name=f"added {number}: {each.name}",
            quantity="wind" if each.wind_speed_percent else "method",
            percent_of_reading=each.wind_speed_percent or each.energy_percent or 0,
            divisor=_COVERAGE_FACTOR,
            source="The plan's uncertainty.added",
        )


@per_plan
def _terms(plan: Plan) -> tuple[Ints, Floats]:
    """Each component's place in `UNITS`; and its constant, share of the reading and share of rated, as columns."""
    terms = [
        np.array([each.constant, each.percent_of_reading / 100, each.percent_of_rated / 100]) / each.divisor
        for each in budget(plan)
    ]
    return np.array([list(UNITS).index(str(each.quantity)) for each in budget(plan)]), np.array(terms).T[..., None]


def components_kw(wind_mps: Floats, power_kw: Floats, plan: Plan) -> Floats:
    """A row for each component of `budget`: its standard uncertainty in each bin, times the curve's sensitivity."""
    slope = slopes_kw_per_mps(wind_mps, power_kw, step_mps=plan.rules.iec_bin_width_mps)
    rated_kw, ones = rated_power_kw(plan) or power_kw.max(), np.ones(len(slope))
    if len(slope) > 1 and power_kw[0] > _STARTED_SHARE * rated_kw:
        slope[0] = slope[1]
    per_density_kw = power_kw if plan.turbine.regulation == "stall" else slope * wind_mps / 3
    # A row for each quantity in `UNITS`.
    readings = np.vstack([power_kw, power_kw, wind_mps, _USUAL_AIR * ones])
    sensitivities = np.vstack([ones, ones, slope, per_density_kw / _USUAL_AIR])
    quantity, (constant, of_reading, of_rated) = _terms(plan)
    sizes = constant + of_reading * np.abs(readings[quantity]) + of_rated * rated_kw
    return np.asarray(np.abs(sizes * sensitivities[quantity]))


def category_b_kw(wind_mps: Floats, power_kw: Floats, plan: Plan) -> Floats:
    return np.asarray(np.linalg.norm(components_kw(wind_mps, power_kw, plan), axis=0))
