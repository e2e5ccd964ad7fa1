"""From messages to results: however the rows travel, the figures are those of `analyse` on their file."""

import csv
import shutil
from contextlib import ExitStack
from random import Random

import pytest

from ingest.files import read_rows
from ingest.plans import load_plan
from ingest.replay import encoded_rows
from tests.support.command import analyse_json, windwatch, windwatch_here
from tests.support.mosquitto import Mosquitto
from tests.support.mqtt import mosquitto_pub
from tests.support.needs import ROOT, shared
from tests.support.results import assert_same_results
from tests.support.service import Service
from tests.support.simulated import simulated_plan, simulated_records, write_csv
from tests.support.waiting import eventually


def rows_of(plan_path, data_path):
    plan = load_plan(plan_path)
    blocks = read_rows(data_path, plan.source(), plan=plan, only_mapped=True)
    return [row for _, row in encoded_rows(plan.source(), blocks)]


def disordered(rows, repeats):
    random = Random(1)
    sent = rows + random.sample(rows, repeats)
    random.shuffle(sent)
    return sent[: len(sent) // 2], sent[len(sent) // 2 :]


def in_lists(rows):
    return [b"[%b]" % b",".join(rows[start : start + 200]) for start in range(0, len(rows), 200)]


@pytest.fixture(scope="module")
def pcwg_1():
    plan, data = shared("real-data/pcwg-1/plan.toml"), shared("real-data/pcwg-1/data.dat.gz")
    return plan, data, rows_of(plan, data), analyse_json(plan, data)


@pytest.mark.parametrize("way", ["listener", "mosquitto"])
def test_pcwg_1_shuffled_with_repeats_and_a_restart_gives_the_results_of_analyse(tmp_path, pcwg_1, way):
    plan, data, rows, expected = pcwg_1
    first, second = disordered(rows, repeats=1000)
    first, second = [*first[:1000], *in_lists(first[1000:])], in_lists(second)
    topic = "wind/pcwg-1/export"
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(tmp_path / "broker")) if way == "mosquitto" else None
        service = stack.enter_context(Service(tmp_path, plan, broker=broker and broker.url))
        service.publish(topic, *first)
        service.stop()
        if broker:  # it keeps what is published while the service is away
            mosquitto_pub(broker.port, topic, "-q", 1, lines=second)
            service.start()
        else:
            service.start()
            mosquitto_pub(service.mqtt_port, topic, "-q", 1, lines=second)
        results = service.calculated("pcwg-1", rows=10_652)
        assert (results["segments"]["valid"], results["ter"]["runs"]) == (3862, 143)
        assert results["ter"]["value"] == pytest.approx(0.97152, abs=5e-6)
        assert_same_results(results, expected)

        assert windwatch_here("replay", plan, data, "--broker", service.mqtt_url).returncode == 0
        service.publish(topic, b"the end")
        eventually(lambda: service.status("pcwg-1")["ingest"]["refused"] == 1)
        assert_same_results(service.calculated("pcwg-1", rows=10_652), expected)
        assert service.status("pcwg-1")["ingest"]["conflicts"] == 0


def test_the_whole_path_needs_nothing_outside_the_checkout(tmp_path):
    example, plan = ROOT / "examples/ptc42", simulated_plan(tmp_path, "t1")
    records = simulated_records(days=10, energy_ratio=0.95, stops_a_month=6)
    first, second = disordered(records, repeats=200)
    with Service(tmp_path, plan, example / "plan.toml") as service:
        service.publish("wind/t1/segments", *first[:100], b"{broken", first[100:])
        service.kill()
        service.start()
        service.publish("wind/t1/segments", *second)
        done = windwatch("replay", example / "plan.toml", example / "run-1.csv", "--broker", service.mqtt_url)
        assert done.returncode == 0, done.stderr
        results = service.calculated("t1", rows=len(records))
        ingest = service.status("t1")["ingest"]
        printed = service.calculated(load_plan(example / "plan.toml").turbine.id, rows=19)["ter"]
    assert (ingest["duplicates"], ingest["conflicts"], ingest["refused"]) == (200, 0, 1)
    assert results["ter"]["value"] == pytest.approx(0.95, abs=0.005)
    assert_same_results(results, analyse_json(plan, write_csv(tmp_path / "t1.csv", records), "--source", "segments"))
    assert printed["value"] == pytest.approx(1.0761, abs=5e-5)  # PTC 42's sample run 1


def test_one_hertz_messages_reproduce_the_loggers_own_minutes(site):
    folder = shared("real-data/one-hertz-mast")
    shutil.copyfile(folder / "plan.toml", site.folder / "draft").replace(site.folder / "plans/one-hertz.toml")
    site.calculated("one-hertz", rows=0)
    site.publish("wind/one-hertz/logger", *rows_of(folder / "plan.toml", folder / "one-second.dat.gz"))
    site.calculated("one-hertz", rows=2370)
    ours = {each["start"]: each["channels"] for each in site.get("/turbines/one-hertz/segments")["items"]}
    text = (folder / "logger-statistics.dat").read_text()
    minutes = list(csv.DictReader(text[text.index("Timestamp\t") :].splitlines(), delimiter="\t"))
    assert len(minutes) == 39
    for minute in minutes:
        for channel, mapped in load_plan(folder / "plan.toml").source().channels.items():
            found = ours[minute["Timestamp"]][channel]
            logged = [float(minute[mapped.column.replace("Samples", statistic)]) for statistic in ("Avg", "SD")]
            assert [found["mean"], found["sd"]] == pytest.approx(logged, abs=0.0002), (minute["Timestamp"], channel)
