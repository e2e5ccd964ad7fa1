"""A short run of the soak."""

from benchmarks.soak import soak


def test_kills_under_load_on_the_listener_and_sqlite(tmp_path):
    soak(tmp_path, kills=2, seed=1, db=None, broker=None)


def test_kills_under_load_on_mosquitto_and_postgresql(tmp_path, mosquitto, postgres):
    soak(tmp_path, kills=2, seed=2, db=postgres.new_database(), broker=mosquitto.url)
