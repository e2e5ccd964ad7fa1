"""Any order, batching, repeat or change of mind on the way gives the results of `analyse`."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from stream_calc.plan import Plan
from stream_calc.running.plan_changes import JUDGING, SECTORS, WORDING
from stream_calc.segments.forming import read_segments
from stream_calc.segments.table import on_grid
from stream_calc.times import ALL_TIME, DAY_MS, MINUTE_MS
from tests.support.cases import LATER_MS, NOON_MS, analysed, entry, plan_of, rows_of
from tests.support.running import Running, assert_same_analysis

MINUTES = 420
"""Of one-minute segments, which fill four pages."""


def awkward_plan(random):
    """Every rule that looks beyond one segment is in play."""
    period = {"start": "2026-03-14T11:30:00Z", "end": "2026-03-14T18:00:00Z"}
    return plan_of(
        test={key: moment for key, moment in period.items() if random.random() < 0.4},
        site={"invalid_sectors_deg": [[350, 10]]},
        rules={
            "segment_minutes": 1,
            "min_run_minutes": random.choice([0, 6, 15]),
            "max_density_gap_minutes": 6,
            "max_meter_gap_minutes": 6,
            "energy": random.choice(["power", "meter"]),
            "meter_rollover_kwh": 1000,
        },
        sources=[
            {"name": "fast", "sample_seconds": 3},
            {"name": "logger", "kind": "segments", "stamp": "end"},
            {"name": "events", "hold_minutes": 40, "channels": {"turbine_available": "up"}},
        ],
        instruments=[
            {"channel": "wind_speed_1_mps"},
            {"channel": "wind_speed_1_mps", "from": "2026-03-14T14:23:30Z", "slope": 1.01},
        ],
    )


def awkward_rows(random):
    """Records for the whole period, samples for a part, and a status sent on change. Each has holes and faults."""

    def holed(values, share=0.02):
        return np.where(random.random(len(values)) < share, np.nan, values)

    def stream(source, minutes, holes):
        wind = 8 + 2 * np.sin(minutes / 37) + random.normal(0, 0.3, len(minutes))
        is_due = minutes % 3 == 0
        return rows_of(
            source,
            NOON_MS + np.round(minutes * MINUTE_MS),
            wind_speed_1_mps=holed(wind, holes),
            wind_speed_2_mps=wind * np.where(np.sin(minutes / 23) > 0.9, 0.8, 1),
            wind_direction_deg=minutes * 2 % 360,
            power_kw=np.where(random.random(len(minutes)) < holes, -9999, 100 * (wind - 3)),
            air_temperature_c=holed(np.where(is_due, minutes / 15 - 5, np.nan), 0.1),
            air_pressure_hpa=1000,
            system_energy_kwh=holed(np.where(is_due | (source == "fast"), minutes * 8 % 1000, np.nan), 0.1),
            auxiliary_energy_kwh=np.where(is_due, minutes / 10, np.nan) if source == "logger" else None,
        )

    gap = random.integers(MINUTES)
    minutes = np.delete(np.arange(MINUTES), np.s_[gap : gap + random.choice([1, 20, 200])])
    sampled_from = random.choice([random.integers(MINUTES), MINUTES - 10])
    changes = np.sort(random.choice(MINUTES * 60, 14, replace=False))
    return [
        stream("logger", minutes, 0.02),
        stream("fast", (sampled_from * 20 + np.arange(random.integers(1, 500))) / 20, 0.002),
        rows_of("events", NOON_MS + changes * 1000, up=random.random(14) < 0.8),
        rows_of("logger", [NOON_MS + random.choice([-9000, -2, 1, 3000]) * DAY_MS], power_kw=1),
    ]


def random_logbook(random):
    kinds = (
        {"action": "reject"},
        {"action": "time_class", "time_class": "excluded"},
        {"action": "major_failure"},
        {"action": "clock_shift", "source": "logger", "shift_seconds": random.choice([-600, 60, 86400])},
        {"action": "clock_shift", "source": "fast", "shift_seconds": random.choice([-90, 1.5])},
    )
    starts = random.integers(MINUTES, size=len(kinds)).tolist()
    return [
        entry(start, start + random.integers(1, 60), number, **kind)
        for number, (start, kind) in enumerate(zip(starts, kinds, strict=True))
        if random.random() < 0.3
    ]


def batches_of(random, chunks, most):
    """Neighbouring rows or scattered ones, some of them twice, in any order."""
    batches = []
    for rows in chunks:
        order = random.permutation(len(rows)) if random.random() < 0.3 else np.arange(len(rows))
        cuts = np.sort(random.integers(len(rows), size=random.integers(most)))
        batches += [rows.take(part) for part in np.split(order, cuts) if len(part)]
    batches += [batches[each] for each in random.integers(len(batches), size=2)]
    return [batches[each] for each in random.permutation(len(batches))]


STEADY = settings(max_examples=15, derandomize=True, deadline=None, database=None, phases=[Phase.generate])


@STEADY
@given(seed=st.integers(0, 2**32), most_batches=st.integers(1, 12))
def test_random_orders_and_batch_sizes_give_the_results_of_analyse(seed, most_batches):
    random = np.random.default_rng(seed)
    plan, chunks, logbook = awkward_plan(random), awkward_rows(random), random_logbook(random)
    running = Running(plan, logbook)
    for batch in batches_of(random, chunks, most_batches):
        running.add(batch, as_of_ms=LATER_MS)
    assert_same_analysis(running, analysed(plan, *chunks, logbook=logbook), LATER_MS)


@STEADY
@given(seed=st.integers(0, 2**32))
def test_it_keeps_to_analyse_while_the_clock_the_plan_and_the_logbook_change_and_rows_are_withdrawn(seed):
    random = np.random.default_rng(seed)
    running, as_of_ms = Running(awkward_plan(random)), NOON_MS
    for batch in batches_of(random, awkward_rows(random), 5):
        as_of_ms += int(random.integers(80 * MINUTE_MS))
        running.add(batch, as_of_ms=as_of_ms)
        match random.integers(8):
            case 0:
                running.plan = awkward_plan(random)
            case 1:
                running.plan = running.plan.model_copy(update={"test": awkward_plan(random).test})
            case 2 | 3:
                running.logbook = random_logbook(random)
        as_of_ms += 3 * MINUTE_MS  # a closed segment does not open again when the reading that closed it goes
        if random.random() < 0.15:
            running.withdraw(running.chunks[random.integers(len(running.chunks))], as_of_ms)
        running.step(as_of_ms)
        if random.random() < 0.3:
            expected = analysed(running.plan, *running.chunks, logbook=running.logbook, as_of_ms=as_of_ms)
            assert_same_analysis(running, expected, as_of_ms)
    running.step(LATER_MS)
    assert_same_analysis(running, analysed(running.plan, *running.chunks, logbook=running.logbook), LATER_MS)


HERE = {"latitude_deg": 50, "longitude_deg": 8}
EDITS = {
    "turbine": dict.fromkeys(WORDING["turbine"], "Edited")
    | {"rated_power_kw": 520, "regulation": "stall", "cut_in_mps": 7, "cut_out_mps": 9},
    "test": dict.fromkeys(WORDING["test"], "Edited") | {"parties": ["A", "B"], "start": "2026-03-14T13:00:00Z"},
    "site": {
        "invalid_sectors_deg": [[101.5, 163], [300, 20]],
        "layout": {
            "structures": [{"name": "t2", "kind": "turbine", "rotor_diameter_m": 60} | HERE | {"longitude_deg": 8.004}]
        },
        "mast_distance_m": 90,
        "mast_bearing_deg": 20,
        "wind_adjustment": {"from_speeds_mps": [0], "sectors_deg": [[0, 180]], "adjustment_mps": [[0.4]]},
        "calibration": {"sectors": [{"sector_deg": 90, "width_deg": 90, "slope": 1.05, "offset_mps": 0.1}]},
        "elevation_m": 900,
        "pressure": "elevation",
        "barometer_height_m": 2,
    },
    "rules": {
        "min_run_minutes": 30,
        "min_online_share": 0.5,
        "limits": [{"channel": "air_temperature_c", "min": 2}],
        "max_density_gap_minutes": 1,
        "anemometer_limit_percent": 30,
        "anemometer_limit_mps": 0.1,
        "anemometer_disagreement": "flag",
        "bin_width_mps": 0.5,
        "min_bin_energy_kwh": 50,
        "min_hours": 1,
        "min_hours_by_wind": [{"from_mps": 7, "hours": 1}],
        "iec_bin_width_mps": 1,
    },
    "acceptance": {"min_ter": 0.95},
    "reference": {"power_curve": None},
    "duration": {"min_available_share": 0.5},
    "uncertainty": {"wind_speed_mps": 0.5},
    "curve": {"degree": 3},
    "warranty": {"mean_wind_speed_mps": 7},
    "mismatch": {"max_power_percent": 110},
    "iec": {"humidity": True, "normalisation": "handbook"},
    "guarantee": {"swept_area_m2": 2000},
    "alerts": {"reject_at_once": True, "off": [], "calm_mps": 9},
}
"""Another value for each key, or a key of each table, that is said not to reach the rows."""


def edited(plan, table, **keys):
    tables = plan.model_dump(by_alias=True)
    return Plan.model_validate(tables | {table: (tables[table] or {}) | keys})


def sited_test(seed):
    random = np.random.default_rng(seed)
    plan = edited(awkward_plan(random), "turbine", rotor_diameter_m=60, hub_height_m=50, **HERE)
    plan = edited(plan, "site", elevation_m=100, mast_distance_m=150, mast_bearing_deg=250)
    logger, *others = awkward_rows(random)
    seconds = np.arange(0, 150 * 60, 3)
    direction_deg = np.where(seconds % 2000 < 100, np.nan, (seconds / 20 + random.normal(0, 5, len(seconds))) % 360)
    wind = random.normal(8, 1, len(seconds))
    fields = {"wind_speed_1_mps": wind, "wind_speed_2_mps": wind, "power_kw": 100 * (wind - 3)}
    veering = rows_of("fast", NOON_MS + seconds * 1000, wind_direction_deg=direction_deg, **fields)
    running = Running(plan)
    running.add(veering, logger.take(slice(200)), others[1], as_of_ms=LATER_MS)
    return running


def test_every_key_that_is_said_not_to_reach_the_rows_is_among_the_edits():
    for table, keys in (each for group in (WORDING, SECTORS, JUDGING) for each in group.items()):
        assert EDITS[table].keys() >= (keys or set())


def test_segments_are_formed_without_the_keys_that_are_said_not_to_reach_the_rows():
    """A new key in a table that is listed whole has no edit above. Reading one of these raises AttributeError."""
    running = sited_test(1)
    plan = running.plan.model_copy(deep=True)
    for table, keys in (each for group in (WORDING, JUDGING) for each in group.items()):
        for key in keys or [None]:
            vars(getattr(plan, table) if key else plan).pop(key or table)
    assert len(read_segments(plan, running, [], on_grid(plan, ALL_TIME), LATER_MS)) > 150


@pytest.mark.parametrize("table", EDITS)
def test_an_edit_that_spares_the_rows_gives_the_results_of_analyse(table):
    running = sited_test(len(table))
    alone = table == "site"  # its keys are of several kinds; the others are edited by kind
    wording = {key: value for key, value in EDITS[table].items() if key in WORDING.get(table, ())}
    others = {key: value for key, value in EDITS[table].items() if key not in wording}
    for keys in filter(None, [{key: value} for key, value in others.items()] if alone else [wording, others]):
        rival = {"wind_adjustment": None} if "calibration" in keys else {}
        running.plan = edited(running.plan, table, **keys, **rival)
        step = running.step(LATER_MS)
        assert not step.reset
        assert keys is not wording or step.writes.keys() == {"head", "plan"}
        assert running.rows_read == 0 or keys.keys() <= SECTORS["site"]
        assert_same_analysis(running, analysed(running.plan, *running.chunks), LATER_MS)


@settings(STEADY, max_examples=4)
@given(seed=st.integers(0, 2**32))
def test_any_edit_of_the_sectors_gives_the_results_of_analyse(seed):
    running, random = sited_test(seed), np.random.default_rng(seed)
    if random.random() < 0.5:
        running.plan = edited(running.plan, "correlation")
    for arcs in random.permutation(3):
        edges_deg = random.choice(721, (arcs, 2), replace=False) / 2
        running.plan = edited(running.plan, "site", invalid_sectors_deg=edges_deg.tolist())
        running.step(LATER_MS)
        assert_same_analysis(running, analysed(running.plan, *running.chunks), LATER_MS)
