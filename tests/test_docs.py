"""Every Python example in the README and the manual runs, and every link leads somewhere."""

import re
from pathlib import Path

import pytest

from cbengine._likelihood.families import FAMILIES

ROOT = Path(__file__).resolve().parents[1]
README, INDEX = ROOT / "README.md", ROOT / "docs" / "index.md"
MANUAL = sorted(set((ROOT / "docs").glob("*.md")) - {INDEX})
SLOW = "<!-- slow -->"


def examples(text):
    return re.findall(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def programs():
    """Each page's examples up to its SLOW mark, and if it has one, all of them as a slow test."""
    for page in (README, *MANUAL):
        text = page.read_text("utf-8")
        if quick := examples(text.partition(SLOW)[0]):
            yield pytest.param(page.name, quick, id=page.name)
        if SLOW in text:
            whole = f"all of {page.name}"
            yield pytest.param(page.name, examples(text), id=whole, marks=pytest.mark.slow)


@pytest.mark.filterwarnings("error::cbengine.CBEngineWarning")
@pytest.mark.parametrize(("page", "blocks"), list(programs()))
def test_the_examples_run(page, blocks, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    namespace = {"__name__": "example"}
    for number, code in enumerate(blocks, 1):
        exec(compile(code, f"{page}, example {number}", "exec"), namespace)


@pytest.mark.parametrize(
    "page", [README, ROOT / "CONTRIBUTING.md", *MANUAL], ids=lambda page: page.name
)
def test_the_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!http)([^)#\s]*)(?:#([^)\s]+))?\)", page.read_text("utf-8")
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w\- ]", "", each).lower().replace(" ", "-") for each in headings
            ]


def test_the_readme_and_the_site_list_every_page():
    readme, index = README.read_text("utf-8"), INDEX.read_text("utf-8").splitlines()
    assert [page.name for page in MANUAL if f"docs/{page.name}" not in readme] == []
    assert [page.name for page in MANUAL if page.stem not in index] == []


def test_the_manual_names_every_family():
    page = (ROOT / "docs" / "likelihoods.md").read_text("utf-8")
    plain = {re.sub("^(zero_inflated|hurdle)_", "", name) for name in FAMILIES}
    assert [name for name in plain if f"`{name}`" not in page] == []
