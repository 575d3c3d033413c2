"""The examples in the README and the manual run, and their links lead somewhere."""

import doctest
import re
from pathlib import Path

import numpy as np
import pytest
import sklearn.datasets
from PIL import Image
from sklearn.utils import Bunch

import srda_kz
from srda_kz import datasets, inspection, plotting

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]
INTERACTIVE_PAGES = [page for page in PAGES if "```pycon" in page.read_text("utf-8")]


def run_recipe(title):
    section = (ROOT / "docs/recipes.md").read_text("utf-8").split(f"## {title}\n")[1]
    exec(re.search(r"```python\n(.*?)```", section, re.DOTALL)[1], names := {})
    return names


@pytest.mark.parametrize("page", INTERACTIVE_PAGES, ids=lambda page: page.name)
def test_interactive_examples(page, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)  # The tutorial writes files.
    failed, attempted = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert attempted > 0
    assert failed == 0


def test_text_recipe(monkeypatch, capsys):
    rng, topics = np.random.default_rng(0), ["space", "hockey", "autos"]

    def newsgroups(subset):
        target = np.arange(90) % 3
        data = [" ".join([topics[t], *(f"w{i}" for i in rng.integers(50, size=9))]) for t in target]
        return Bunch(data=data, target=target, target_names=topics)

    monkeypatch.setattr(sklearn.datasets, "fetch_20newsgroups", newsgroups)
    assert run_recipe("Text")["accuracy"] > 0.95
    assert "hockey hockey" in capsys.readouterr().out


def test_faces_recipe(monkeypatch, tmp_path):
    rng = np.random.default_rng(0)
    for person in "ABC":
        face = rng.integers(200, size=(16, 16)).repeat(8, axis=0).repeat(8, axis=1)
        for video, frame in np.ndindex(4, 3):
            path = (
                tmp_path / f"aligned_images_DB/{person}/{video}/aligned_detect_{video}.{frame}.jpg"
            )
            path.parent.mkdir(parents=True, exist_ok=True)
            Image.fromarray((face + rng.integers(50, size=face.shape)).astype(np.uint8)).save(path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SRDA_KZ_DATA", str(tmp_path / "home"))
    assert run_recipe("Faces")["accuracy"] == 1


def test_recipe_for_measurements():
    assert run_recipe("Spectra, EEG, genes, measurements")["accuracy"] > 0.95


def test_recipe_for_replicates():
    assert run_recipe("Replicates")["scores"].mean() > 0.94


@pytest.mark.parametrize(
    "module", [srda_kz, inspection, plotting, datasets], ids=lambda m: m.__name__
)
def test_the_reference_lists_every_public_name(module):
    listed = re.findall(r"^   (\w+)$", (ROOT / "docs/api.md").read_text("utf-8"), re.MULTILINE)
    assert set(module.__all__) <= set(listed)


def test_the_citation_and_the_changelog_give_the_version():
    assert f"\nversion: {srda_kz.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert f"\n## {srda_kz.__version__}\n" in (ROOT / "CHANGELOG.md").read_text("utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]
