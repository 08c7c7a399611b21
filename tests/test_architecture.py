import ast
import configparser
import importlib
import importlib.util
import re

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
    assert used <= {f"aircomp.planner.{name}" for name in ("plan", "with_bound", "Options", "Planner", "start_planner")}


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_no_modules_import_each_other_in_a_circle(folder):
    """A package counts too, by its ``__init__``, and so does an import inside a function."""

    def module(path):
        return ".".join(["aircomp", *path.relative_to(ROOT).with_suffix("").parts]).removesuffix(".__init__")

    modules = {module(path): path for path in (ROOT / folder).rglob("*.py")}
    graph = networkx.DiGraph()
    for importer, path in modules.items():
        graph.add_edges_from(
            (importer, name if name in modules else name.rpartition(".")[0]) for name in imports_of(path)
        )
    assert graph.subgraph(modules).number_of_edges() >= len(modules) - 1
    assert list(networkx.simple_cycles(graph)) == []


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_only_the_channel_reads_the_path_loss(folder):
    """The scenario makes its channel from those keys, and its file's reader warns of odd values."""
    readers = {
        path.relative_to(ROOT).as_posix()
        for path in (ROOT / folder).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Attribute)
        and node.attr in ("path_loss_exponent", "reference_gain_db", "reference_gain")
    }
    assert readers <= {"models/setting.py", "models/channel/distance_law.py", "scenarios/scenario_file.py"}


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_no_conditional_expression_holds_another(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.IfExp):
                assert sum(isinstance(inner, ast.IfExp) for inner in ast.walk(node)) == 1, f"{path}:{node.lineno}"


def test_every_entry_of_the_tuning_can_be_measured():
    entries = re.findall(r"(?m)^([A-Z_]+) = ", (ROOT / "planner/tuning.py").read_text())
    assert sorted(entries) == sorted(
        re.findall(r'(?m)^    "([A-Z_]+)": ', (ROOT / "benchmarks/ablation.py").read_text())
    )
