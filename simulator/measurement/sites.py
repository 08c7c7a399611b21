"""Judging whole sites. Where shadows belong to places a trial is one site, and its laps err together."""

import numpy as np

from ...models.clusters import target_of
from ..preparation import Setup
from .ledger import ROUNDING
from .totals import SiteSums, SiteTotals, Spread


def site_totals(setup: Setup, sums: SiteSums) -> SiteTotals:
    """Return how the rows' errors vary from site to site, and on how many sites every cluster meets its target."""
    errors, received = sums.errors, sums.received
    passing = np.ones(errors.shape[1], dtype=bool)
    for index, cluster in enumerate(setup.plan.scenario.clusters):
        own = setup.row_clusters == index
        tasks = received[own].sum(axis=0)
        passing &= sums.given_channel[own].sum(axis=0) <= target_of(cluster) * ROUNDING * np.maximum(tasks, 1)
        if not setup.policy:  # A policy may have had no request to serve.
            passing &= tasks > 0
    return SiteTotals(Spread.of(errors, received), int(passing.sum()))
