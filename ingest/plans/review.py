"""What a valid plan still lacks for its results."""

from collections.abc import Collection, Iterator

from stream_calc.plan import Plan


def lacks(plan: Plan, channels: Collection[str]) -> Iterator[str]:
    """`channels` are those that can be expected to come."""
    site, reference = plan.site, plan.reference
    if reference.power_curve is None:
        yield "There is no reference.power_curve, so no Test Energy Ratio and no Annual Energy Ratio."
    elif reference.weibull_scale_mps is None and reference.wind_histogram is None:
        yield "There is no wind distribution in [reference], so no Annual Energy Ratio."
    needs = {
        "wind_speed_1_mps": "",
        "wind_speed_2_mps": " If there is one anemometer, set site.anemometers = 1." if site.anemometers == 2 else None,
        "wind_direction_deg": " The plan's sectors need it."
        if site.invalid_sectors_deg or site.wind_adjustment
        else None,
        "power_kw": "" if plan.rules.energy == "power" else None,
        "system_energy_kwh": ' Without a meter, set rules.energy = "power".' if plan.rules.energy == "meter" else None,
    }
    if absent := {name: mend for name, mend in needs.items() if mend is not None and name not in channels}:
        yield f"Nothing gives {', '.join(absent)}, so no segment is valid for a power curve.{''.join(absent.values())}"
    if site.wind_adjustment:
        arcs = (*site.wind_adjustment.sectors_deg, *site.invalid_sectors_deg)
        bare = [
            at
            for at in range(360)
            if not any((at + 0.25 - start) % 360 < ((end - start) % 360 or 360) for start, end in arcs)
        ]
        if len(bare) > len(arcs):  # sectors in whole degrees leave one between each two
            yield f"site.wind_adjustment has no sector for {len(bare)} degrees of valid directions, such as {bare[0]}."
        if all(0.85 < value < 1.15 for row in site.wind_adjustment.adjustment_mps for value in row):
            yield "site.wind_adjustment looks like a table of factors, but its values are added to the wind, in m/s."
    if "air_density_kgm3" not in channels:
        if "air_temperature_c" not in channels:
            yield "Nothing gives air_temperature_c or air_density_kgm3, so there is no air density."
        elif site.pressure == "measured" and "air_pressure_hpa" not in channels:
            yield 'Nothing gives air_pressure_hpa, so there is no density. site.pressure = "elevation" estimates it.'


def declared_channels(plan: Plan) -> set[str]:
    return {name for source in plan.sources for name in plan.mapping(source)}
