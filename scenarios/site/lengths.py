"""Lengths and their units, as the files of a site spell them."""

import re

from ..tables.headers import UNITS

FOOT_M, _SURVEY_FOOT_M = UNITS["height"]["ft"], 1200 / 3937
_PREFIXES = {"": 1.0, "deci": 0.1, "centi": 0.01, "milli": 0.001, "kilo": 1000.0}
_NUMBER = r"(\d+(?:[.,]\d*)?|\.\d+)"
_FEET_AND_INCHES = re.compile(rf"{_NUMBER} ?(?:'|′|’|ft|feet) ?{_NUMBER} ?(?:\"|″|”|''|in|inch|inches)?")
_WITH_A_UNIT = re.compile(rf"(?:~|ca\.?|approx\.?)? ?\+?{_NUMBER} ?(\D*)")


def metres_a(unit: str) -> float | None:
    """Return the length of a unit such as "ft", "US survey feet" or "metres above sea level"; None if it is none."""
    words = re.findall(r"[a-z]+", re.sub(r"(?i)(?<=ft)us|us(?=ft)", " us ", unit).casefold())
    if {"ft", "foot", "feet"} & set(words) or unit.strip() in ("'", "′", "’"):
        return _SURVEY_FOOT_M if {"us", "survey"} & set(words) else FOOT_M
    if not words or "/" in unit or "per" in words:
        return None
    spelt_out = re.fullmatch(r"(|deci|centi|milli|kilo)met(?:er|re)s?", words[0])
    return _PREFIXES[spelt_out[1]] if spelt_out else (UNITS["height"] | {"dm": 0.1, "masl": 1.0}).get(words[0])


def length_m(text: str, usual_unit_m: float) -> float | None:
    """Return a length such as 12, "12,5 m" or 80'6". Of several, as in "9;12" or "9-12", the greatest."""
    lengths_m = []
    parts = [part.strip() for part in re.split(r";|(?<=\d) ?[-–] ?(?=\d)", text)]
    for part in reversed(parts):  # The last may have the unit for all.
        if mixed := _FEET_AND_INCHES.fullmatch(part):
            lengths_m.append((_number(mixed[1]) + _number(mixed[2]) / 12) * FOOT_M)
            continue
        plain = _WITH_A_UNIT.fullmatch(part)
        unit_m = plain and (metres_a(plain[2]) if plain[2] else usual_unit_m)
        if not plain or not unit_m or re.fullmatch(r"[1-9]\d?,\d{3}", plain[1]):  # That comma may group thousands.
            return None
        lengths_m.append(_number(plain[1]) * unit_m)
        usual_unit_m = unit_m
    return max(lengths_m)


def _number(text: str) -> float:
    return float(text.replace(",", "."))
