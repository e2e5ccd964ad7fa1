"""After a change of `topic`, a real service keeps the rows of a logger that moved, and drops those of another."""

import pytest

from tests.service.intake.test_rereading import expected, put_plan, rows, source, stored
from tests.support.service import Service, write_plan
from tests.support.waiting import eventually


def on(topic):
    return source(f'topic = "{topic}"')


def foreign(count, first=0):
    return [each | {"power_kw": -1} for each in rows(count, first)]


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder = tmp_path_factory.mktemp("former_topics")
    for turbine in ("original", "left", "right", "undone", "returned", "resent", "replaced", "east", "typo"):
        write_plan(folder / "plans", turbine, on(turbine))
    with Service(folder, folder / "plans") as service:
        yield service
    assert "Traceback" not in service.log.read_text(), service.log.read_text()


def test_a_copied_plan_keeps_none_of_the_originals_rows_once_its_topic_is_mended(service):
    service.publish("original", *foreign(20))
    put_plan(service, "copy", on("original"))
    service.calculated("copy", 20)
    put_plan(service, "copy", on("copy"))
    service.publish("copy", *rows(5, 20))
    assert stored(service, "copy") == expected(5, 20)
    assert len(stored(service, "original")) == 20


def test_swapped_topics_are_mended_although_one_logger_began_much_later(service):
    service.publish("left", *foreign(20))
    service.publish("right", *rows(4, 16))
    put_plan(service, "left", on("right"))
    put_plan(service, "right", on("left"))
    eventually(lambda: stored(service, "left") == expected(4, 16))
    assert {power for _, power in stored(service, "right")} == {-1}


@pytest.mark.parametrize(("turbine", "foreign_rows"), [("undone", 40), ("typo", 10)])
def test_a_wrong_mend_that_is_undone_during_a_crash_leaves_nothing(service, turbine, foreign_rows):
    service.publish(f"other/{turbine}", *foreign(foreign_rows))
    service.publish(turbine, *rows(5, 35))
    put_plan(service, turbine, on(f"other/{turbine}"))
    service.kill()
    write_plan(service.folder / "plans", turbine, on(turbine))
    service.start()
    assert stored(service, turbine) == expected(5, 35)


def test_a_logger_that_moves_and_moves_back_keeps_the_rows_between(service):
    service.publish("returned", *rows(10))
    service.publish("away", *rows(5, 10))
    put_plan(service, "returned", on("away"))
    service.publish("returned", *rows(5, 15))
    put_plan(service, "returned", on("returned"))
    assert stored(service, "returned") == expected()


def test_a_logger_that_sends_most_of_its_memory_again_on_the_new_topic_keeps_the_rest(service):
    service.publish("resent", *rows(15))
    service.publish("resent/new", *rows(17, 3))
    put_plan(service, "resent", on("resent/new"))
    assert stored(service, "resent") == expected()


def test_a_logger_that_ran_a_while_beside_its_successor_keeps_its_rows(service):
    service.publish("replaced", *rows())
    service.publish("successor", *foreign(5, 16))
    put_plan(service, "replaced", on("successor"))
    assert set(stored(service, "replaced")) > set(expected())


def test_a_shared_mast_that_moves_stays_with_both_turbines(service):
    service.publish("east", *rows(10))
    put_plan(service, "west", on("east"))
    service.publish("mast", *rows(10, 10))
    for turbine in ("west", "east"):
        put_plan(service, turbine, on("mast"))
    eventually(lambda: stored(service, "east") == stored(service, "west") == expected())
