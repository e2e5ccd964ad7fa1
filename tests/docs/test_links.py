"""Every relative link of the manual leads to a file, and to a heading in it. Every page can be found from the index."""

import re

import pytest

from tests.support.needs import ROOT

DOCS = ROOT / "docs"
PAGES = sorted([*ROOT.glob("*.md"), *DOCS.rglob("*.md"), *(ROOT / "examples").rglob("*.md")])


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def anchors(page):
    """The anchors that GitHub gives the page's headings."""
    headings = re.findall(r"^#+ (.+)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    for target in re.findall(r"]\(([^)\s]+)\)", prose(page)):
        if "://" not in target:
            path, _, anchor = target.partition("#")
            yield target, (page.parent / path).resolve() if path else page, anchor


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_resolve(page):
    broken = [
        target for target, path, anchor in links(page) if not path.exists() or (anchor and anchor not in anchors(path))
    ]
    assert broken == []


def test_the_index_lists_every_page():
    index = DOCS / "README.md"
    assert set(DOCS.rglob("*.md")) - {index} - {path for _, path, _ in links(index)} == set()


def test_paths_in_the_text_exist():
    text = " ".join(page.read_text(encoding="utf-8") for page in DOCS.rglob("*.md"))
    paths = re.findall(r"[` ]((?:stream_calc|ingest|service|dashboard|tests|examples)/[\w/.-]*\w)", text)
    assert len(paths) > 30
    assert [path for path in paths if not (ROOT / path).exists()] == []
