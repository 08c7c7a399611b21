"""Whether the UAVs' laps can touch every one of some discs."""

from collections.abc import Iterator

import clarabel
import numpy as np
from scipy import sparse

from ...models.flight.paths import steps
from ...models.support.points import lengths
from ...models.support.types import Array

_MOST_PROGRAMS = 400
"""Past this the search gives up, which only weakens the bound."""

_Tours = tuple[tuple[int, ...], ...]


def shortest_lap(centres: Array, radii: Array) -> float:
    """Return a bound, nearly exact, under the length of a closed path that touches the discs in this order.

    For any vectors u no longer than 1, a leg is at least as long as its part along u. Summed over the legs, that gives
    ``sum u_i . (c_i+1 - c_i) - r_i |u_i - u_i-1|``. A solver proposes the u, and the bound rests on that formula alone.
    """
    count, legs = len(centres), steps(centres)
    if count <= 2:
        return 2 * max(float(lengths(legs[0]) - radii.sum()), 0.0)
    # The variables are each disc's offset x and y, and the length of the leg that leaves it.
    matrix = np.zeros((6 * count, 3 * count))
    bounds = np.zeros((2, count, 3))
    own = np.arange(3 * count)
    matrix[own, own] = np.where(own % 3, 1, -1)
    planar = own[own % 3 > 0]
    matrix[planar, (planar + 3) % (3 * count)], matrix[3 * count + planar, planar] = -1, -1
    bounds[0, :, 1:], bounds[1, :, 0] = legs, radii
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    program = sparse.csc_matrix((3 * count, 3 * count)), (own % 3 == 0) * 1.0, sparse.csc_matrix(matrix), bounds.ravel()
    solution = clarabel.DefaultSolver(*program, [clarabel.SecondOrderConeT(3)] * (2 * count), settings).solve()
    along = -np.nan_to_num(np.reshape(solution.z[: 3 * count], (count, 3))[:, 1:])
    along /= np.maximum(lengths(along), 1)[:, None]
    return float((along * legs).sum() - radii @ lengths(along - np.roll(along, 1, axis=0)))


def out_of_reach(
    centres: Array, radii: Array, uavs: int, bases: Array | None, ends: Array | None, reach: float
) -> bool:
    """Say whether it is proved that so many laps of length ``reach``, each through its base, miss some disc.

    Discs are put one by one into every place of every lap. Leaving a disc out never lengthens a lap, so a partial
    order that is too long rules out all that extend it. An open lap is closed by the way from its end to its base.
    """
    centres, radii = centres[np.isfinite(radii)], radii[np.isfinite(radii)]
    order = remotest_first(centres, radii, bases)
    start: _Tours = ((),) * uavs
    if bases is not None:
        start = tuple((len(radii) + uav,) for uav in range(uavs))
        centres, radii = np.vstack([centres, bases]), np.append(radii, np.zeros(uavs))
    reaches = np.full(uavs, reach)
    if bases is not None and ends is not None:
        start = tuple((*tour, len(radii) + uav) for uav, tour in enumerate(start))
        centres, radii = np.vstack([centres, ends]), np.append(radii, np.zeros(uavs))
        reaches += lengths(ends - bases)
    fits: dict[tuple[int, ...], bool] = {}

    def extensions(tours: _Tours, disc: int) -> Iterator[_Tours]:
        choices = []
        for uav, tour in enumerate(tours):
            if not tour and tours.index(()) != uav:  # Of the empty tours, one is as good as another.
                continue
            first_place = 1 if len(tour) > 2 else len(tour)  # Up to three discs have only one closed order.
            for place in range(first_place, len(tour) + 1) if ends is None else range(1, len(tour)):
                longer = (*tour[:place], disc, *tour[place:])
                choices.append((float(lengths(steps(centres[list(longer)])).sum()), uav, longer))
        for through_centres, uav, tour in sorted(choices):
            if through_centres > reaches[uav] and tour not in fits:
                fits[tour] = shortest_lap(centres[list(tour)], radii[list(tour)]) <= reaches[uav]
            if fits.get(tour, True):
                yield (*tours[:uav], tour, *tours[uav + 1 :])

    # A depth-first search. The stack holds, for each disc that is placed, the other ways to place it.
    stack = [iter([start])]
    while stack:
        tours, placed = next(stack[-1], None), len(stack) - 1
        if tours is None:
            stack.pop()
        elif placed == len(order) or len(fits) > _MOST_PROGRAMS:
            return False
        else:
            stack.append(extensions(tours, order[placed]))
    return True


def remotest_first(centres: Array, radii: Array, bases: Array | None) -> list[int]:
    """Each next disc is the furthest from those before, so that an order fails as early as it can."""
    if not len(radii):
        return []
    anchors = centres.mean(axis=0, keepdims=True) if bases is None else bases
    gaps, order = lengths(centres[:, None] - anchors).min(axis=1) - radii, list[int]()
    while len(order) < len(radii):
        last = int(gaps.argmax())
        order.append(last)
        fresh = lengths(centres - centres[last]) - radii - radii[last]
        gaps = fresh if len(order) == 1 and bases is None else np.minimum(gaps, fresh)
        gaps[order] = -np.inf
    return order
