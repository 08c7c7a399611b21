from pathlib import Path

import pandas as pd

from aircomp.studies.measures import MEASURES
from aircomp.studies.paper import figures as paper
from aircomp.studies.paper.claims import claims_table
from helpers import ROOT, aircomp

COLUMNS = ["claim", "printed_target", "fitted_target", "status"]


def test_the_command_draws_every_figure_from_runs(monkeypatch):
    """On laps of a few slots, since the real ones take minutes."""
    laps = {"duration_s": [4, 6], "power_budget_w": [0.8], "scheme": ["joint"]}
    series = {name: {"count": [2 if name.endswith("2") else 1]} | laps for name in paper._SERIES}
    monkeypatch.setattr(paper, "_SERIES", series)
    monkeypatch.setattr(
        paper, "claims_table", lambda rows, plans: [dict.fromkeys(COLUMNS, f"{len(rows)} rows, {len(plans)} plans")]
    )
    assert "28 rows, 4 plans" in aircomp("reproduce", "-o", "out", "--workers", 0).stdout
    assert {path.name for path in Path("out").glob("*.png")} == {path.name for path in ROOT.glob("docs/paper/*.png")}
    table = pd.read_csv("out/results.csv")
    assert set(MEASURES) < set(table)
    assert (table.tasks_per_cluster <= table.upper_bound).all() and (table.upper_bound <= table.slot_bound).all()


def test_claims_follow_from_the_stored_rows_and_the_docs_list_them():
    rows = pd.read_csv(ROOT / "docs/paper/results.csv").convert_dtypes().to_dict("records")
    page, claims = (ROOT / "docs/paper.md").read_text(), claims_table(rows, {})
    assert {claim["status"] for claim in claims} == {
        "reproduced",
        "reproduced only with the fitted target",
        "not reproduced",
    }
    for claim in claims:
        if not claim["claim"].startswith("2 UAVs, 80 s"):  # Those need the plans.
            assert "| " + " | ".join(claim.values()) + " |" in page
