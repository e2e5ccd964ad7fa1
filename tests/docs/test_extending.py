"""The recipes for contributors use names that the source still has."""

import builtins
import re
import textwrap

from tests.support.needs import ROOT

TEXT = (ROOT / "docs/extending.md").read_text(encoding="utf-8")
EXAMPLES = [textwrap.dedent(each) for each in re.findall(r"```python\n(.*?) *```", TEXT, re.DOTALL)]


def test_the_example_of_a_result_can_be_imported():
    [module] = [each for each in EXAMPLES if "\nimport " in each]
    names = {}
    exec(module, names)
    assert callable(names["mean_wind"])


def test_the_classes_and_constants_that_it_names_are_in_the_source():
    files = [path for package in ("stream_calc", "ingest", "service") for path in (ROOT / package).rglob("*.py")]
    source = "\n".join([*(path.read_text(encoding="utf-8") for path in files), *EXAMPLES])
    defined = set(re.findall(r"^(?:class |def )?(\w+)(?:\(|:| =)", source, re.MULTILINE))
    code = re.sub(r'""".*?"""|".*?"', "", " ".join([*EXAMPLES, *re.findall(r"`([\w.]+)`", TEXT)]))
    named = set(re.findall(r"\b(?:[A-Z]|_[A-Za-z])\w+", code)) - {"Field", *dir(builtins)}
    assert named - defined == set()
