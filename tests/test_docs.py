import ast
import importlib.util
import inspect
import re
import shlex
from pathlib import Path

import pytest
import typer

from aircomp.cli.app import app
from aircomp.models import Conditions, check_plan
from aircomp.models.support.schema import dotted_keys
from aircomp.scenarios import load_plan
from aircomp.scenarios.scenario_file import scenario_keys
from aircomp.simulator import Result
from helpers import ROOT, aircomp

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), ROOT / "planner/bounds/PROOFS.md"]
FIGURE = r"(\d+(?:,\d{3})*(?:\.\d+)?(?:e-?\d+)?)"


def blocks(page):
    return re.findall(r"(?ms)^```(\w+)\n(.*?)^```", page.read_text())


def assert_is_shown(sample, printed):
    """The words must be the same, and each figure within a tenth, or within 1 in its last digit."""
    parts = re.split(FIGURE, " ".join(sample.split()))
    found = re.search(FIGURE.join(map(re.escape, parts[::2])), " ".join(printed.split()))
    assert found, printed
    for shown, real in zip(parts[1::2], found.groups(), strict=True):
        digit = 10.0 ** -len(shown.partition(".")[2]) if "e" not in shown else 0
        assert float(real.replace(",", "")) == pytest.approx(float(shown.replace(",", "")), 0.1, digit), printed


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_the_examples_run(page):
    names, printed = {}, ""
    for kind, text in blocks(page):
        if kind in ("toml", "csv"):
            heading, content = text.split("\n", 1)
            Path(heading.removeprefix("# ")).write_text(content)
        elif kind == "sh":
            printed = ""
            for line in text.splitlines():
                program, *arguments = shlex.split(line, comments=True)
                assert program == "aircomp"
                printed += aircomp(*arguments, status=int("# exit 1" in line)).stdout
        elif kind == "text":
            assert_is_shown(text, printed)
        elif kind == "python":
            if text.startswith("import torch") and not importlib.util.find_spec("torch"):
                continue
            exec(text, names)
        elif kind == "json":
            Path("example.json").write_text(text)
            assert check_plan(load_plan("example.json")).valid
        elif kind == "py":
            assert ast.parse(text).body
        else:
            assert kind in ("console", "mermaid")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_source_files_that_are_named_exist(page):
    named = re.findall(r"`((?:models|planner|simulator|studies|reports|tests)/[\w/]+(?:\.py|/))`", page.read_text())
    assert [name for name in named if not (ROOT / name).exists()] == []


def test_every_key_and_option_is_in_the_reference():
    commands = typer.main.get_command(app).commands.values()
    options = [name for command in commands for each in command.params for name in each.opts if name.startswith("--")]
    recorded = (
        "flight.tracks.",
        "data.readings.",
        "traffic.requests.",
        "channel.true_gain_map.",
    )  # Those come from tables.
    for page, names in (
        ("commands", options),
        ("formats", [*scenario_keys(), *Result.model_fields]),
        ("conditions", [key for key in dotted_keys(Conditions) if not key.startswith(recorded)]),
    ):
        text = (ROOT / f"docs/{page}.md").read_text()
        assert [name for name in names if name.split(".")[-1] not in text] == []


@pytest.mark.parametrize("package", ["scenarios", "planner", "simulator", "studies", "reports"])
def test_the_reference_lists_each_functions_parameters(package):
    reference, module = (ROOT / "docs/python.md").read_text(), importlib.import_module(f"aircomp.{package}")
    for name in filter(lambda name: inspect.isfunction(getattr(module, name)), module.__all__):
        listed = re.search(rf"`{name}\(([^`]*)\)`", reference)[1]
        assert re.findall(r"(?:^|, )(\w+)", listed) == list(inspect.signature(getattr(module, name)).parameters)
