"""The manual and the built-in scenarios against the code."""

import re

import matplotlib
import pytest

import ringsim_mpi as rs
from benchmarks.validation.cases import CASES
from docs.tools import keys
from ringsim_mpi.scenario.files import built_in_scenarios
from ringsim_mpi.scenario.messages import dotted_keys
from tests.support import ROOT, ringsim
from tests.tutorials import PAGES, run_tutorial

DOCS = ROOT / "docs"
EXAMPLES = re.findall(r"```python\n(.*?)```", (DOCS / "python.md").read_text(), re.DOTALL)
SHORT = "--steps 20 --set output.plots=false"
SHORTCUTS = {
    "first-ring": {"--orbits 3": f"{SHORT} --set box.size=[60,60]"},
    "viscosity-study": {"--orbits 12": SHORT, "--seeds 2": "--seeds 1", "[4,4]": "[1,1]"},
    "moonlet": {"orbits=6": "steps=5", "[4, 12]": "[2, 2]", '"time.orbits": 3': '"time.steps": 20'},
    "rubble-pile": {"70.0": "150.0", "60000.0": "100.0"},
    "own-force": {'"time.orbits": 8': '"time.steps": 20, "output.plots": False'},
    "from-rebound": {"(1, 61)": "(1, 3)"},
    "cluster": {"--orbits 8": f"{SHORT} --set box.size=[40,40]"},
}


def test_the_page_of_keys_is_what_the_schema_makes_and_has_every_key():
    page = (DOCS / "keys.md").read_text()
    assert page == keys.page(), "run `make keys`"
    first_cells = [line.split("|")[1] for line in page.splitlines() if line.startswith("| `")]
    assert set(re.findall(r"`([\w.]+)`", " ".join(first_cells))) == set(dotted_keys(rs.Scenario))


def test_the_table_of_validation_has_every_case_once():
    table = (DOCS / "validation.md").read_text().partition("\n## ")[0]
    first_cells = [line.split("|")[1] for line in table.splitlines() if line.startswith("| `")]
    assert sorted(re.findall(r"`([\w-]+)`", " ".join(first_cells))) == sorted(CASES)


@pytest.mark.filterwarnings("ignore::ringsim_mpi.RingsimWarning")
@pytest.mark.parametrize("page", PAGES, ids=[page.stem for page in PAGES])
def test_a_tutorial_runs_briefly_and_ends_in_its_figure(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    figure = run_tutorial(page, SHORTCUTS[page.stem])
    assert figure.stat().st_size > 10_000 and f"figures/tutorials/{figure.name}" in page.read_text()


@pytest.mark.parametrize("example", EXAMPLES, ids=range(len(EXAMPLES)))
def test_the_python_examples_run(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    names = {}
    exec(example, names)
    assert any(isinstance(value, rs.Scenario) for value in names.values())


def test_the_analysis_example_and_the_study_file_work(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ringsim("run", "a-ring", "--output", "runs/a-ring", *SHORT.split(), "--set", "box.size=[40,40]")
    analysis = (DOCS / "analysis.md").read_text().replace("settle=2", "settle=0.01")
    exec(re.search(r"```python\n(.*?)```", analysis, re.DOTALL)[1], {})
    (tmp_path / "nu.toml").write_text(re.search(r"```toml\n(.*?)```", (DOCS / "studies.md").read_text(), re.DOTALL)[1])
    ringsim("study", "nu.toml", *SHORT.split(), "--set", "box.size=[20,20]", "--seeds", 1, "--settle", 0)
    assert len(rs.analysis.read_study("runs/grid")["nu_total"]) == 6


@pytest.mark.parametrize("name", built_in_scenarios())
def test_a_built_in_scenario_steps_and_its_columns_are_in_the_manual(name):
    simulation = rs.Simulation(rs.Scenario.load(name))
    simulation.run(2)
    manual = (DOCS / "diagnostics.md").read_text()
    assert [column for column in simulation.measure() if f"`{column}`" not in manual] == []
    assert f"figures/scenarios/{name}.jpg" in (DOCS / "scenarios.md").read_text()


def test_links_between_pages_lead_somewhere():
    pages = [ROOT / "README.md", *DOCS.rglob("*.md")]
    links = [(page, link) for page in pages for link in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text())]
    assert len(links) > 10
    assert [link for page, link in links if not (page.parent / link).exists()] == []
