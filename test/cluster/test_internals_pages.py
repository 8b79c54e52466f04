"""The pages about the code are all in their index, and name files that exist."""

import re

from test_manual import PAGES, page_name
from testbed import CHECKOUT


def test_the_index_has_every_internal_page():
    index = CHECKOUT / "docs/internals/README.md"
    listed = set(re.findall(r"\]\(([\w-]+\.md)\)", index.read_text()))
    assert listed == {page.name for page in index.parent.glob("*.md")} - {index.name}


def test_the_source_files_that_are_named_exist():
    """A path may leave out its first folders. Those of the examples under "Adding" are made up."""
    tops = ["src", "include", "test", "sql", "mk", "contrib-scripts"]
    files = [f"/{path}" for top in tops for path in (CHECKOUT / top).rglob("*")]
    named = {
        (page_name(page), path)
        for page in PAGES
        for section in re.split("^## ", page.read_text(), flags=re.MULTILINE)
        for path in re.findall(r"`([\w/]+\.(?:cpp|h|py|mk|map))`", section)
        if not section.startswith("Adding")
    }
    assert named
    assert {
        (page, path) for page, path in named if not any(f.endswith(f"/{path}") for f in files)
    } == set()
