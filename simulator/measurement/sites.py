"""Judging whole trials. Where shadows belong to places, the laps of a trial share them and so err together."""

import numpy as np

from ...models.clusters import target_of
from ..preparation import Setup
from .ledger import ROUNDING
from .totals import Share, SiteSums, SiteTotals, Spread


def site_totals(setup: Setup, sums: SiteSums) -> SiteTotals:
    """Return how the rows' errors vary from trial to trial, and in how many trials every cluster meets its target."""
    errors, received = sums.errors, sums.received
    passing = np.ones(errors.shape[1], dtype=bool)
    for index, cluster in enumerate(setup.plan.scenario.clusters):
        own = setup.row_clusters == index
        tasks = received[own].sum(axis=0)
        passing &= sums.given_channel[own].sum(axis=0) <= target_of(cluster) * ROUNDING * np.maximum(tasks, 1)
        if not setup.policy:  # A policy may have had no request to serve.
            passing &= tasks > 0
    return SiteTotals(Spread.of(errors, received), Share(int(passing.sum()), len(passing)))
