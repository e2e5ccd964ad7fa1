"""The manual's map of clauses names only files and tests that exist."""

import re

from tests.support.needs import ROOT

LINKS = re.findall(r"\[([^]]+)]\(\.\./\.\./([^)]+)\)", (ROOT / "docs/reference/standards.md").read_text())


def test_every_path_exists():
    assert len(LINKS) > 100
    assert [path for _, path in LINKS if not (ROOT / path).is_file()] == []


def test_every_named_test_is_in_its_file():
    named = [(f"def test_{text.replace(' ', '_')}(", path) for text, path in LINKS if path.startswith("tests/")]
    assert [(name, path) for name, path in named if name not in (ROOT / path).read_text()] == []
