"""`init` checks its guesses against the values."""

import json
import tomllib
from itertools import permutations
from pathlib import Path

import pytest

from ingest.plans import load_plan
from ingest.setup.drafting.draft import draft_plan
from tests.support.files import read_file, write

SONIC = Path(__file__).parents[1] / "field_cases/files/task43-sonic/mast.json"


@pytest.fixture
def draft(tmp_path):
    """The draft's text and what it reads, for a file whose rows are `cells(wind)` at 4, 4.5 ... m/s."""

    def drafted(head, cells, *others, stamp="2026-03-14 {}:{}0"):
        rows = [",".join(map(str, [stamp.format(8 + n // 6, n % 6), *cells(4 + n / 2)])) for n in range(18)]
        data = write(tmp_path / "data.csv", "\n".join([head, *rows, ""]))
        text = draft_plan([data, *(write(tmp_path / f"file{n}", each) for n, each in enumerate(others))])
        return text, data

    return drafted


def first_row(text, data):
    found = read_file(data, load_plan(write(data.with_name("plan.toml"), text)))
    return {name: values[0] for name, values in found.channels.items()}


@pytest.mark.parametrize(
    ("names", "ratio", "count"),
    [
        ("WS1,WS2", 1.01, 2),
        ("WS1,WS2", 0.9, 1),
        ("WS1,WS2", 1, 1),
        ("WS80A,WS80B", 0.99, 2),
        ("Spd 80m N,Spd 80m S", 0.6, 1),
        ("ws_100,ws_90", 0.99, 1),
        ("Spd 80m N (m/s),Spd 80m S (km/h)", 3.63, 2),
    ],
)
def test_twins_read_alike_at_one_height(draft, names, ratio, count):
    text, _ = draft(f"time,{names}", lambda wind: (wind, round(wind * ratio, 3)))
    assert tomllib.loads(text)["site"]["anemometers"] == count


@pytest.mark.parametrize(
    ("names", "cells"),
    [
        ("ws_40,ws_100", lambda wind: (wind * 0.8, wind)),
        ("Met Wind Speed (m/s),Horizontal Wind Speed (m/s) at 99m", lambda wind: (wind / 3, wind)),
        ("80m Wind Speed (m/s),120m Wind Vert (m/s),120m W (m/s)", lambda wind: (wind, wind / 50, 0.5 - wind / 9)),
        ("80m Wind Speed (m/s),200m Wind Speed (m/s)", lambda wind: (wind, "" if wind > 5 else wind + 2)),
        ("Speed 200ft,Speed 80m", lambda wind: (wind * 0.9, wind)),
        ("WS600 rain,WS600 speed", lambda wind: (wind / 9, wind)),
    ],
)
def test_the_wind_is_told_from_what_stands_beside_it(draft, names, cells):
    assert first_row(*draft(f"time,{names}", cells)) == {"wind_speed_1_mps": 4}


def test_the_first_windcube_numbers_its_heights(draft):
    head = "HeaderLength=3\nID System=WLS7-9\nAltitudes(m)=,100,60\nDate,Vhm1,dVh1,Azim1,Vhm2,dVh2,Azim2"
    text, data = draft(head, lambda wind: (wind, 0.4, 250 + wind, wind * 0.99, 0.3, 240 + wind))
    assert first_row(text, data) == {"wind_speed_1_mps": 4, "wind_speed_1_mps_sd": 0.4, "wind_direction_deg": 254}
    assert 'stamp = "end"' in text


def test_an_aq500_sodar_lists_its_columns_by_number(draft):
    head = (
        "[BOF]\n[BOH]\nLowest level(LL m)=50\0\nHighest level(HL m)=100\0\nInterval(m)=50\0\n"
        "Data field 1: Date and Time(YYYYMMDD hh:mm)\nData field 2: Temperature sensor(deg C * 10)=True\n"
        "Data field 3,5: Speed m/s(LL to HL)\nData field 4,6: Dir degrees(LL to HL)\n[EOH]\n[BOD]"
    )
    found = draft(head, lambda wind: (77, wind - 1, 240 + wind, wind, 250 + wind, ""), stamp="20260314 {:2}:{}0")
    assert first_row(*found) == {"wind_speed_1_mps": 4, "wind_direction_deg": 254, "air_temperature_c": 7.7}


def test_a_draft_carries_the_hints_on_its_own_reading(draft):
    text, _ = draft("time,Wind,Power", lambda wind: (wind * 3.6, (wind - 3) * 200), "v,P\n3,0\n13,2000\n25,2000\n")
    assert "CHECK" in text and 'unit = "km/h"' in " ".join(text.replace("#", "").split())


@pytest.mark.parametrize(("peak", "rated_kw", "unit"), [(2, 2000, "MW"), (10000, 10, "W")])
def test_a_curves_unit_is_judged_by_the_data(draft, peak, rated_kw, unit):
    text, _ = draft("time,Wind,Power (kW)", lambda wind: (wind, rated_kw * wind / 13), f"v,P\n3,0\n13,{peak}\n")
    assert tomllib.loads(text)["turbine"]["rated_power_kw"] == rated_kw and f'"power ({unit})"' in text


def mast(**config):
    document = json.loads(SONIC.read_text())
    [point] = document["measurement_location"][0]["measurement_point"]
    point["logger_measurement_config"][0].update(config)
    return document, point


def test_a_calibration_is_in_the_loggers_unit(draft):
    document, point = mast(measurement_units_id="kPa")
    point["measurement_type_id"] = point["sensor"][0]["calibration"][0]["measurement_type_id"] = "air_pressure"
    found = first_row(*draft("Timestamp,WS", lambda _: [100], json.dumps(document)))
    assert found["air_pressure_hpa"] == (100 * 1.01 + 0.05) * 10


def test_a_calibration_of_another_signal_is_not_applied(draft):
    text, data = draft("Timestamp,WS", lambda wind: [wind], json.dumps(mast(slope=0.012)[0]))
    assert first_row(text, data) == {"wind_speed_1_mps": 4} and "not applied" in text


def test_a_mast_description_pairs_no_unlike_cups(draft):
    document, _ = mast()
    other = mast(column_name=[{"column_name": "WS2", "statistic_type_id": "avg"}])[1]
    document["measurement_location"][0]["measurement_point"].append(other)
    text, data = draft("Timestamp,WS,WS2", lambda wind: (wind, wind / 2), json.dumps(document))
    assert first_row(text, data).keys() == {"wind_speed_1_mps"} and "does not read like" in text


@pytest.mark.parametrize(
    ("names", "cells"),
    [
        ("WS1,WS2,Power", lambda wind: (wind / 10, wind, 50 * wind)),
        ("Speed,Wind,Power", lambda wind: (1.4 * wind, wind, 50 * wind)),
        ("Wind,Power 1,Power 2", lambda wind: (wind, 2 * wind % 2, 50 * wind)),
        ("Wind,Possible power,Generator power", lambda wind: (wind, 55 * wind, 50 * wind)),
        ("Radial wind speed 100m,HWS 100m,Power", lambda wind: (0.99 * wind, wind, 50 * wind)),
        ("WS 80m corr,WS 80m,Power", lambda wind: (1.01 * wind, wind, 50 * wind)),
        ("WS,WS_Max,WS_Min,Power", lambda wind: (wind, 0.7 * wind, 1.3 * wind, 50 * wind)),
    ],
)
def test_a_misleading_name_is_passed_over(draft, names, cells):
    assert first_row(*draft(f"time,{names}", cells)) == {"wind_speed_1_mps": 4, "power_kw": 200}


def test_a_masts_settings_are_those_of_the_datas_time(draft):
    mast = json.loads(SONIC.read_text())
    (location,) = mast["measurement_location"]
    location["logger_main_config"] = [
        {"date_from": "2026-01-01T00:00:00", "offset_from_utc_hrs": 1},
        {"date_from": "2026-06-01T00:00:00", "offset_from_utc_hrs": 2},
    ]
    configs = location["measurement_point"][0]["logger_measurement_config"]
    configs.append(configs[0] | {"date_from": "2026-06-01T00:00:00Z", "measurement_units_id": "mph"})
    text, data = draft("time,WS", lambda wind: [wind], json.dumps(mast))
    assert tomllib.loads(text)["sources"][0]["time_zone"] == "UTC+01:00"
    assert first_row(text, data) == {"wind_speed_1_mps": 4.09}  # 4 x 1.01 + 0.05


@pytest.mark.parametrize("factors", list(permutations([1.3, 1, 0.7])))
def test_values_tell_the_mean_from_its_maximum_and_minimum(draft, factors):
    def cells(wind):
        return [round(scale * each * wind, 2) for scale in (1, 50) for each in factors]

    assert first_row(*draft("time,WS1,WS2,WS3,Power1,Power2,Power3", cells)) == {
        **{"wind_speed_1_mps": 4, "wind_speed_1_mps_min": 2.8, "wind_speed_1_mps_max": 5.2},
        **{"power_kw": 200, "power_kw_min": 140, "power_kw_max": 260},
    }


def test_three_heights_are_no_statistics(draft):
    found = first_row(*draft("time,WS1,WS2,WS3", lambda wind: (wind, 0.93 * wind, 0.85 * wind)))
    assert found == {"wind_speed_1_mps": 4}


def test_siemens_names(draft):
    decoys = {"PriAnemo": 4.1, "WindFreq": 40, "NacelTmp": 25, "MainBTmp": 35, "BrakPres": 95, "HubHumid": 40}
    wanted = {"AcWindSp": 4, "ActPower": 200, "ReactPwr": 20, "AmbieTmp": 8, "AirDens": 1.2}
    values = decoys | wanted
    names = ",".join(f"wtc_{name}_mean" for name in values)
    found = first_row(
        *draft(f"TimeStamp,{names}", lambda wind: [each * (0.96 + wind / 100) for each in values.values()])
    )
    channels = ("wind_speed_1_mps", "power_kw", "reactive_power_kvar", "air_temperature_c", "air_density_kgm3")
    assert found == dict(zip(channels, wanted.values(), strict=True))
