import ast
import configparser
import importlib
import importlib.util

import networkx
import pytest

from helpers import ROOT

MAY_IMPORT = {
    "models": (),
    "scenarios": ("models",),
    "planner": ("models",),
    "simulator": ("models",),
    "studies": ("models", "scenarios", "planner", "simulator"),
    "reports": ("models", "simulator.results"),
    "cli": ("models", "scenarios", "planner", "simulator", "studies", "reports"),
}


def imports_of(path):
    package = ".".join(["aircomp", *path.relative_to(ROOT).parent.parts])
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            assert not (node.module or "").startswith("aircomp"), f"{path} should import relatively"
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_run_one_way(folder):
    allowed = tuple(f"aircomp.{name}." for name in (folder, *MAY_IMPORT[folder]))
    ours = [(path, name) for path in (ROOT / folder).rglob("*.py") for name in imports_of(path) if "aircomp" in name]
    assert ours
    assert [(path, name) for path, name in ours if not f"{name}.".startswith(allowed)] == []


def test_every_package_is_installed():
    config = configparser.ConfigParser()
    config.read(ROOT / "setup.cfg")
    found = {path.relative_to(ROOT).parent.parts for folder in MAY_IMPORT for path in (ROOT / folder).rglob("*.py")}
    assert set(config["options"]["packages"].split()) == {".".join(("aircomp", *parts)) for parts in found}


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_public_names_are_documented(folder):
    package, reference = importlib.import_module(f"aircomp.{folder}"), (ROOT / "docs/python.md").read_text()
    for name in package.__all__:
        assert getattr(package, name).__doc__
        assert f"`{name}" in reference


def test_the_planner_is_reached_through_its_front_door():
    paths = [path for folder in ("studies", "cli") for path in (ROOT / folder).rglob("*.py")]
    used = {name for path in paths for name in imports_of(path) if name.startswith("aircomp.planner.")}
    assert used <= {f"aircomp.planner.{name}" for name in ("plan", "Options", "Planner", "start_planner")}


@pytest.mark.parametrize("folder", ["models", "planner", "simulator", "scenarios"])
def test_no_modules_import_each_other_in_a_circle(folder):
    def module(path):
        return ".".join(["aircomp", *path.relative_to(ROOT).with_suffix("").parts])

    paths = list((ROOT / folder).rglob("*.py"))
    graph = networkx.DiGraph((module(path), name.rpartition(".")[0]) for path in paths for name in imports_of(path))
    assert list(networkx.simple_cycles(graph)) == []
