"""The code in the README and the manual runs, and the imports go one way."""

import ast
import re
import runpy
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.M | re.S)
OPTIONAL = "matplotlib", "pandas", "arviz", "distributed"
FLOORS = [
    {
        "_typing",
        "_arguments",
        "_optional",
        "_parallel",
        "_saving",
        "_core",
        "_tables",
        "_versions",
        "_warnings",
    },
    {"_numerics", "_data"},
    {"families", "priors"},
    {"distributions"},
    {"_fitting", "risk", "tail"},
    {"_mcmc", "_regression"},
    {"_estimators"},
    {
        "plotting",
        "_groups",
        "_grouping",
        "_bootstrap",
        "_diagnose",
        "metrics",
        "datasets",
    },
    {"__init__"},
]


def prepare(code, monkeypatch, tmp_path):
    monkeypatch.setenv("MPLBACKEND", "Agg")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["example"])
    for package in OPTIONAL:
        if package in code or (package == "matplotlib" and "Display" in code):
            pytest.importorskip(package)


@pytest.mark.filterwarnings("default", "error::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))],
    ids=lambda p: p.name,
)
def test_pages_run(page, monkeypatch, tmp_path, capsys):
    code = "\n".join(BLOCK.findall(page.read_text("utf-8")))
    prepare(code, monkeypatch, tmp_path)
    (tmp_path / "page.py").write_text(code, "utf-8")
    runpy.run_path("page.py", run_name="page")
    assert capsys.readouterr().out


@pytest.mark.parametrize(
    "script", sorted((ROOT / "docs" / "examples").glob("*.py")), ids=lambda p: p.name
)
def test_example_scripts_run(script, monkeypatch, tmp_path, capsys):
    prepare(script.read_text(), monkeypatch, tmp_path)
    runpy.run_path(str(script), run_name="__main__")
    assert "Best" in capsys.readouterr().out or len(list(tmp_path.glob("*.png"))) == 4


def test_imports_run_one_way():
    floor = {name: i for i, names in enumerate(FLOORS) for name in names}
    graph = {}
    for path in (ROOT / "skphase").rglob("*.py"):
        parts = path.relative_to(ROOT).with_suffix("").parts
        nodes = ast.walk(ast.parse(path.read_text("utf-8")))
        modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
        ours = {module for module in modules if module.startswith("skphase.")}
        graph[".".join(parts).removesuffix(".__init__")] = ours
        assert all(floor[m.split(".")[1]] <= floor[parts[1]] for m in ours), path
        if floor[parts[1]] < floor["_estimators"]:
            assert not any(module.startswith("sklearn") for module in modules), path
    TopologicalSorter(graph).prepare()  # raises on a cycle
