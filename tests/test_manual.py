"""The manual agrees with the source, its tutorials run, and its site builds."""

import re
import sys

import pytest

from docs.tools import references, tutorials
from parallel_neq.config.schema import Input
from parallel_neq.config.validation import sections

from .support import ROOT, execute


@pytest.mark.parametrize("name", ["input.md", "api.md", "commands.md"])
def test_the_generated_references_are_up_to_date(name):
    stored = (references.FOLDER / name).read_text(encoding="utf-8")
    assert stored == references.PAGES[name](), "Run python -m docs.tools.references."


@pytest.mark.long
def test_the_reference_of_data_sets_is_up_to_date():
    stored = (references.FOLDER / "data-sets.md").read_text(encoding="utf-8")
    assert stored == references.data_set_reference(), "Run python -m docs.tools.references."


def test_the_input_reference_names_every_key():
    page = (references.FOLDER / "input.md").read_text(encoding="utf-8")
    tables = [table for name in Input.model_fields for table in sections(name)]
    keys = {key for table in tables for key in table.model_fields}
    assert keys <= set(re.findall(r"`(\w+)[` ]", page))


def test_every_link_of_the_readme_leads_to_a_file():
    targets = re.findall(r"\]\(([^)#:]+)[)#]", (ROOT / "README.md").read_text(encoding="utf-8"))
    assert targets
    assert [target for target in targets if not (ROOT / target).exists()] == []


@pytest.mark.slow
@pytest.mark.parametrize("name", ["wannier90", "saturable-absorption"])
def test_a_tutorial_runs_and_draws_the_pictures_that_it_shows(name):
    pictures = tutorials.pictures_of(tutorials.FOLDER / f"{name}.md")
    assert pictures
    for stored, drawn in pictures.items():
        assert stored.exists()
        assert drawn.startswith(b"\x89PNG")


@pytest.mark.long
def test_the_site_builds_without_a_warning(tmp_path):
    options = "--fail-on-warning", "--quiet", "--define", "nb_execution_mode=off"
    execute([sys.executable, "-m", "sphinx", *options, ROOT / "docs", tmp_path / "site"])
    assert "<math" in (tmp_path / "site/method.html").read_text(encoding="utf-8")
    notebooks = {path.stem for path in (tmp_path / "site/tutorials").glob("*.ipynb")}
    assert notebooks == {path.stem for path in tutorials.FOLDER.glob("*.md")}
