"""Short seeded runs of the fuzzers. The counts show that they reach both sides of the guards."""

from benchmarks.fuzz_mqtt import fuzz_decoder, fuzz_listener


def test_the_listener_survives_damaged_streams(caplog):
    caplog.set_level("ERROR")
    outcomes = fuzz_listener(4000, seed=1)
    assert min(outcomes["open"], outcomes["closed"], outcomes["messages taken"]) > 400


def test_the_decoders_survive_damaged_payloads():
    outcomes = fuzz_decoder(10_000, seed=1)
    assert min(outcomes["read"], outcomes["refused"]) > 1000
