"""The manual names every key of the plan, every field of the results and every reason."""

import re
import tomllib
from typing import get_args

import pytest
from pydantic import BaseModel

from stream_calc.alerts.model import Alert
from stream_calc.channels import CHANNELS
from stream_calc.plan import Plan, PowerCurve, WindAdjustment, WindHistogram
from stream_calc.plan.iec import CalibrationTable
from stream_calc.plan.layout import Layout
from stream_calc.plan.options import AlertLimits
from stream_calc.plan.plan import Neighbour
from stream_calc.results import Results
from stream_calc.segments.rules import RULES
from tests.support.needs import ROOT


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def field_names(kind, elsewhere):
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        for name, field in () if kind in elsewhere else kind.model_fields.items():
            yield name.rstrip("_")
            yield from field_names(field.annotation, elsewhere)
    for each in get_args(kind):
        yield from field_names(each, elsewhere)


@pytest.mark.parametrize(
    ("pages", "names"),
    [
        (
            ["reference/plan.md"],
            [
                *field_names(
                    Plan, (PowerCurve, WindAdjustment, WindHistogram, Layout, CalibrationTable, AlertLimits, Neighbour)
                ),
                *CHANNELS,
            ],
        ),
        (
            ["reference/results.md", "guides/logbook.md"],
            [*field_names(Results, (Alert,)), *(rule.reason for rule in RULES)],
        ),
    ],
    ids=["plan", "results"],
)
def test_every_name_is_in_the_manual(pages, names):
    code = " ".join(re.findall(r"```.*?```|`.*?`", " ".join(map(page, pages)), re.DOTALL))
    assert set(names) - set(re.findall(r"\w+", code)) == set()


def test_the_manuals_examples_make_a_plan():
    examples = re.findall(r"```toml\n(.*?)```", page("reference/plan.md") + page("guides/logbook.md"), re.DOTALL)
    plan = Plan.model_validate(tomllib.loads("\n".join(examples)))
    assert (plan.source().status_codes.column, len(plan.instruments)) == ("State", 2)
