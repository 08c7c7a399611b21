"""A whole-numbered schedule on a flyable path, with exact powers, and the steps that lighten its load."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...models.types import Array
from ..pricing import EqualPowerPricing, Pricing, Quote
from ..problem import IDLE, Design
from .path import PathStep
from .relaxed import PATH_DAMPING
from .sets import by_cluster, quote_sets


@dataclass(frozen=True, eq=False)
class Layout:
    """A path and a schedule, with the cheapest powers that meet every target at the given prices."""

    pricing: Pricing
    path: Array
    schedule: Array

    @cached_property
    def quote(self) -> Quote:
        return quote_sets(self.pricing, self.schedule, self.path, detail=True)

    @cached_property
    def spent_w(self) -> Array:
        return by_cluster(self.pricing.problem, self.schedule, self.quote.power_w)

    @cached_property
    def loads(self) -> Array:
        """For each cluster, the largest share of a limit that it takes. The layout is valid up to 1."""
        problem, busy = self.pricing.problem, self.schedule != IDLE
        loads = self.spent_w.max(axis=1) / problem.budget_w * (not isinstance(self.pricing, EqualPowerPricing))
        strain = np.where(np.isfinite(self.quote.energy), self.quote.strain, np.inf)
        np.maximum.at(loads, self.schedule[busy], strain[busy])
        return np.asarray(loads)

    @property
    def load(self) -> float:
        return float(self.loads.max())

    @property
    def design(self) -> Design:
        return Design(self.path, self.schedule, self.quote.power_w)

    def repriced(self, damping: float = 1.0, eagerness: float = 6.0, floor: float = 1e-3) -> Pricing:
        """Return prices that lean further on the devices and clusters with the highest loads."""
        response = by_cluster(self.pricing.problem, self.schedule, self.quote.response)
        pricing = self.pricing.rebalanced(self.spent_w, response * damping)
        if not 0 < self.load < np.inf:
            return pricing
        weight = pricing.weight * np.maximum(self.loads / self.load, 0.8) ** eagerness
        return replace(pricing, weight=np.maximum(weight / weight.max(), floor))


def balance(layout: Layout, rounds: int) -> Layout:
    """Power control: return the layout at the prices that make its worst load least."""
    best = layout
    for _ in range(rounds):
        if not np.isfinite(layout.load) or isinstance(layout.pricing, EqualPowerPricing):
            break
        layout = replace(layout, pricing=layout.repriced(damping=1.2))
        best = layout if layout.load < best.load else best
        # The priced cost bounds the least possible load from below.
        weight = layout.pricing.weight
        energy = by_cluster(layout.pricing.problem, layout.schedule, layout.quote.energy)
        if best.load <= (1 + 2e-4) * (energy @ weight) / weight.sum():
            break
    return best


def reroute(layout: Layout, step: PathStep, *, calm: float = 0.02, floor: float = 1e-3) -> Layout:
    """Return the layout after one path step and one price step, going only as far as lowers its priced cost."""
    pricing, quote = layout.pricing, layout.quote
    goal = step.move(layout.path, quote.slope, quote.curvature, calm)
    weights = pricing.weight[layout.schedule]
    for part in (1.0, 0.4, 0.1):
        path = layout.path + part * (goal - layout.path)
        if not step.is_flyable(path):
            continue
        moved = replace(layout, path=path)
        if (moved.quote.energy * weights).sum() <= (quote.energy * weights).sum() * 1.002:
            layout = moved
            break
    return replace(layout, pricing=layout.repriced(PATH_DAMPING, eagerness=3.0, floor=floor))
