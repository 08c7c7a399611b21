"""The relaxed search: a soft schedule, the prices and the path improve in turn while the schedule hardens."""

from dataclasses import replace

import numpy as np

from ...models.types import Array
from ..control import Control
from ..pricing import EqualPowerPricing, Pricing
from .market import Market, clear_market
from .path import PathStep, resample
from .sets import Menu, build_menu, by_cluster, favourites_of, quote_sets

PATH_DAMPING = 3.0
"""The path answers a change of prices too, so while it moves, the prices take steps this much smaller."""
_AGILITY = 3.0
_NEARLY = 0.97
"""A soft schedule fills only about this share of a budget that binds, or of a count that it could reach."""


class Draft:
    """One start on its way to a plan. `tasks` is the fractional count that it allows so far."""

    def __init__(self, pricing: Pricing, path: Array, parts: Array, enough: float) -> None:
        self.pricing, self.path, self.parts = pricing, path, parts
        self.favourites: Array | None = None
        self.market: Market | None = None
        self.tasks = 0.0
        self.history: list[float] = []
        """That count after each round."""
        self._turn, self._enough = 0, enough
        self.was_thrifty = False
        self._thrift = 1.0
        """Once it has ``enough`` tasks, the draft pretends that the budgets are this many times smaller. With
        nothing scarce, every path and schedule would look as good as any other."""

    def regrid(self, slots: int) -> None:
        """Go on with another number of slots."""
        if self.favourites is not None:
            self.favourites = self.favourites[
                np.round(np.arange(slots) * len(self.path) / slots).astype(int) % len(self.path)
            ]
        self.path = resample(self.path, slots)

    def improve(self, step: PathStep, temperatures: Array, control: Control) -> None:
        """Take one round at each temperature."""
        for temperature in temperatures:
            if self.market and control.must_stop():
                break
            self._round(step, float(temperature))
        menu, slots = self._menu(), len(self.path)
        if len(menu.slot):
            stretch = self.pricing.problem.slots / slots
            self.tasks = clear_market(menu, self.parts, slots, stretch, temperatures[-1], self.market).tasks
            self.tasks *= self._thrift ** (1 / self.pricing.steepness)

    def _menu(self) -> Menu:
        menu = build_menu(self.pricing, self.path, self.favourites, self._turn)
        if self.market is None and len(menu.slot):  # Start with some thrift, or the first rounds would drift.
            spent = 4 * self._enough * menu.cheapest(self.pricing.problem.clusters).max()
            self._thrift = float(np.clip(1 / spent, 1, 1e30))
            self.was_thrifty = self._thrift > 1
        return replace(menu, energy=menu.energy * self._thrift)

    def _round(self, step: PathStep, temperature: float) -> None:
        problem, slots = self.pricing.problem, len(self.path)
        self._turn += 1
        menu = self._menu()
        if not len(menu.slot):
            return
        market = self.market = clear_market(
            menu, self.parts, slots, problem.slots / slots, temperature, self.market, _AGILITY
        )
        self.history.append(round(market.tasks, 3))
        self.favourites = favourites_of(menu, market.value, slots)

        live = market.taken > 2e-3 * min(problem.slots / slots, market.taken.max())
        menu, taken = menu.only(live), market.taken[live, None, None]
        pricing = replace(self.pricing, weight=market.prices[-problem.clusters :] * self._thrift)
        if self._thrift > 1 or market.load < _NEARLY:
            surplus = market.tasks / (_NEARLY * self._enough)
            surplus /= np.clip(market.load, 1e-4, 1) if surplus >= 1 else 1
            self._thrift = float(np.clip(self._thrift * surplus**0.7, 1, 1e30))
            self.was_thrifty |= self._thrift > 1
        quote = quote_sets(pricing, menu.sets, self.path[menu.slot], detail=True)
        spent_w, response = (by_cluster(problem, menu.sets, taken * part) for part in (quote.power_w, quote.response))
        self.pricing = pricing.rebalanced(spent_w, response * PATH_DAMPING)
        if isinstance(pricing, EqualPowerPricing):
            drift = np.clip(market.tasks / pricing.tasks, 1e-2, 1e2) ** (1.5 / pricing.steepness)
            self.pricing = pricing.for_tasks(max(1.0, pricing.tasks * drift), exact=False)

        slope, curvature = np.zeros_like(self.path), np.zeros(self.path.shape[:2])
        np.add.at(slope, menu.slot, taken * quote.slope)
        np.add.at(curvature, menu.slot, taken[..., 0] * quote.curvature)
        self.path = step.move(self.path, slope, curvature)
