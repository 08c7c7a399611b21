"""Columns that no rule reads. One of them may still change what the powers mean, and then the user must say how.

Shadows change slowly along a flight. So a column matters if a device's power jumps just where that column changes, or
if some of its rows scatter far more than the others. One that merely drifts with the flight, as a battery's, does not.
"""

import shlex
from collections import Counter

import numpy as np

from ....models.errors import InputError
from ....models.support.types import Array
from ...tables.cells import plain_numbers
from ...tables.sheets import Sheet
from .counters import successive

_MOST_KINDS = 12
"""A column with no more values than this sorts the rows into kinds. Any other is taken as numbers, if it can be."""
_MATTERS_DB, _STANDARD_ERRORS = 3.0, 5.0
_FEWEST_ROWS = 8
_MIRRORS, _BENT_DB = 0.8, 0.7
"""A column with this correlation to the powers repeats them, as a link quality does. It matters if it bends away."""


def refuse_what_explains(sheet: Sheet, unused: list[int], devices: Array, spots: Array, powers_db: Array) -> None:
    """Raise `InputError` for a column that explains what a map cannot. Powers are NaN in rows that do not count."""
    rows = np.flatnonzero(np.isfinite(powers_db))
    if len(rows) < 2 * _FEWEST_ROWS:
        return
    devices, spots, powers_db = devices[rows], spots[rows], powers_db[rows]
    for column in unused:
        heading, cells = sheet.header[column], np.array(sheet.columns[column])[rows]
        kinds, kind_of = np.unique(cells, return_inverse=True)
        ignoring, fault = f"--ignore {shlex.quote(heading)}", None
        if 1 < len(kinds) <= _MOST_KINDS:
            is_of = kind_of[:, None] == np.arange(len(kinds))
            if effect_db := _jumps_db(is_of.astype(float), devices, powers_db):
                fault = f"the power jumps by {effect_db:.0f} dB where it changes"
            elif (kind := _scattering(is_of, devices, spots, powers_db)) is not None:
                fault = f"where it is {str(kinds[kind])!r:.40}, the power swings although the UAV's position stays"
            usual = shlex.quote(f"{heading}={Counter(cells.tolist()).most_common(1)[0][0]}")
            ignoring = f"keep the right rows, as with --where {usual}; or else give {ignoring}"
        elif len(kinds) > 1 and (values := plain_numbers(sheet, column, gaps=True)) is not None:
            fault, ignoring = _of_numbers(values[rows], devices, powers_db), f"or else give {ignoring}"
        if fault:
            raise InputError(
                f"{sheet.path}: column {heading!r}: is not used, but {fault}. Say what it holds with --column, if it "
                f"is sent_dbm, snr_db, height or the true rssi_dbm; {ignoring}"
            )


def _of_numbers(values: Array, devices: Array, powers_db: Array) -> str | None:
    known = np.isfinite(values)
    values, devices, powers_db = values[known], devices[known], powers_db[known]
    if len(values) < 2 * _FEWEST_ROWS or not (values.std() and powers_db.std()):
        return None
    values = (values - values.mean()) / values.std()
    if abs(np.corrcoef(values, powers_db)[0, 1]) > _MIRRORS:
        straight, bent = (np.polyval(np.polyfit(values, powers_db, degree), values) for degree in (1, 2))
        return "it follows the power, and not in proportion" if (bent - straight).std() > _BENT_DB else None
    effect_db = _jumps_db(values[:, None], devices, powers_db)
    return f"the power jumps by {effect_db:.0f} dB where it changes" if effect_db else None


def _jumps_db(terms: Array, devices: Array, powers_db: Array) -> float:
    """Regress the steps of each device's power on those of ``terms[row, term]``. Returns the effect, if it matters."""
    before, after = successive(devices)
    steps, steps_db = terms[after] - terms[before], powers_db[after] - powers_db[before]
    if len(before) < _FEWEST_ROWS:
        return 0.0
    weights, _, rank, _ = np.linalg.lstsq(steps, steps_db, rcond=None)
    explained, left = ((steps @ weights) ** 2).sum(), np.mean((steps_db - steps @ weights) ** 2)
    effect_db = float(np.ptp(np.quantile(terms @ weights, [0.01, 0.99])))
    is_certain = explained > (_STANDARD_ERRORS**2 + 2 * rank) * max(left, 1)
    return effect_db if is_certain and effect_db >= _MATTERS_DB else 0.0


def _scattering(is_of: Array, devices: Array, spots: Array, powers_db: Array) -> int | None:
    """Return a kind of row whose powers scatter within one spot twice as much as single readings do."""
    before, after = successive(devices)
    noise_db = np.median(np.abs(powers_db[after] - powers_db[before])) if len(before) else np.inf
    for kind, own in enumerate(is_of.T):
        _, group, counts = np.unique(spots[own], return_inverse=True, return_counts=True)
        scatter = ((powers_db[own] - (np.bincount(group, powers_db[own]) / counts)[group]) ** 2).sum()
        repeated = own.sum() - len(counts)
        if (
            repeated >= max(2 * _FEWEST_ROWS, own.sum() / 2)
            and scatter / repeated > max(2 * noise_db, _MATTERS_DB) ** 2
        ):
            return kind
    return None
