import pytest

from tests.support.command import windwatch, windwatch_here
from tests.support.needs import ROOT

PLAN, RUN = ROOT / "examples/ptc42/plan.toml", ROOT / "examples/ptc42/run-1.csv"


def test_version_is_printed():
    assert windwatch("--version", fresh=True).stdout.startswith("windwatch 0.")


def test_unknown_command_is_a_wrong_call():
    assert windwatch("nonsense").returncode == 2


@pytest.mark.parametrize(
    "call",
    [
        ("analyse", PLAN, RUN, "--source", "table-54"),
        ("analyse", PLAN, f"table-54={RUN}"),
        ("check", PLAN, "--source", "table-54"),
        ("replay", PLAN, RUN, "--source", "table-54", "--broker", "mqtt://broker.invalid"),
    ],
)
def test_a_source_that_the_plan_lacks_is_a_wrong_call(call):
    done = windwatch_here(*call)
    assert (done.returncode, 'did you mean "table-5-4"' in done.stderr) == (2, True), done.stderr
