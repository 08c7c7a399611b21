"""What a raster's numbers mean, by the raster itself and by the ``.aux.xml``, ``.prj`` and world files beside it.

Those are read here, and GDAL is told to open nothing but the raster, since its own readers follow names to further
files and hosts. As in GDAL, the ``.aux.xml`` wins over the raster, and the raster over a world file.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...models.errors import InputError
from ..reading import read_bytes, read_text, xml_text
from .lengths import metres_a

_UNIT_KEYS = ("unit", "units", "unittype", "unit_type", "vertical_units")


@dataclass
class Meaning:
    transform: Any
    """From a column and a row to coordinates, as an `Affine`; None if nothing says."""
    system: Any
    """A `pyproj.CRS`, or None."""
    unit: str
    scale: float
    offset: float
    no_data: float | None
    """One that the raster does not know of itself."""
    facts: list[str] = field(default_factory=list)


def meaning_of(path: Path, raster: Any) -> Meaning:
    tags = {key.casefold(): value for key, value in (raster.tags() | raster.tags(1)).items()}
    unit = raster.units[0] or next((tags[key] for key in _UNIT_KEYS if key in tags), "")
    system = _system(path, raster.crs.to_wkt()) if raster.crs else None
    transform = None if raster.transform.is_identity else raster.transform
    meaning = Meaning(transform, system, unit, raster.scales[0], raster.offsets[0], None)

    letters = path.suffix.casefold()
    if world := _beside(path, f"{letters[:2]}{letters[-1:]}w", f"{letters}w", ".wld"):
        _from_world_file(world, meaning)
    if projection := _beside(path, ".prj"):
        _from_projection_file(projection, meaning, overrules=raster.driver == "AAIGrid")
    if auxiliary := _beside(path, f"{path.suffix}.aux.xml"):
        _from_auxiliary_file(auxiliary, meaning)
    return meaning


def _beside(path: Path, *suffixes: str) -> Path | None:
    names = (path.stem + each for suffix in suffixes for each in (suffix, suffix.upper()))
    return next((file for file in map(path.with_name, names) if file.is_file()), None)


def _system(file: Path, text: str) -> Any:
    import pyproj

    try:
        if code := re.fullmatch(r"(?i)epsg:\d+(\+\d+)?", text.strip()):
            return pyproj.CRS.from_user_input(code[0])
        return pyproj.CRS.from_wkt(text.strip())
    except pyproj.exceptions.CRSError:
        raise InputError(f"{file}: {text!r:.60} is no coordinate system; write it as WKT, or as EPSG:4326") from None


def _numbers(file: Path, name: str, text: str, count: int) -> list[float]:
    try:
        values = [float(word) for word in re.split(r"[\s,]+", text.strip())]
    except ValueError:
        values = []
    if len(values) != count or (name != "NoDataValue" and not np.isfinite(values).all()):
        wanted = "a number" if count == 1 else f"{count} numbers"
        raise InputError(
            f"{file}: {name}: should be {wanted}, but is {text!r:.80}; mend it, or export the raster again"
        )
    return values


def _from_world_file(file: Path, meaning: Meaning) -> None:
    from rasterio.transform import Affine

    if meaning.transform is None:  # Its last two numbers are of the first cell's centre.
        a, d, b, e, c, f = _numbers(file, "its lines", read_text(file).replace(",", "."), 6)
        meaning.transform = Affine(a, b, c - (a + b) / 2, d, e, f - (d + e) / 2)
        meaning.facts.append(f"its place is from {file.name}")


def _from_projection_file(file: Path, meaning: Meaning, *, overrules: bool) -> None:
    """It holds WKT, or ArcInfo's older keywords. GDAL has read those of an ASCII grid, but for the heights' unit."""
    text = read_text(file)
    if "[" in text[:40]:
        system = _system(file, text)
        if meaning.system is None or overrules or (system.is_compound and not meaning.system.is_compound):
            meaning.system = system
        return
    if meaning.system is None:
        raise InputError(f"{file}: names no coordinate system that is known here; write it as WKT")
    if (found := re.search(r"(?im)^\s*zunits\s+(\S+)", text)) and found[1].upper() != "NO" and not meaning.unit:
        meaning.facts.append(f"the unit of its heights is from {file.name}")
        if metres_a(found[1]):
            meaning.unit = found[1]
        else:  # ArcInfo also gives it as so many units a metre.
            units = _numbers(file, "Zunits", found[1], 1)[0] or 1
            meaning.unit, meaning.scale, meaning.offset = "m", meaning.scale / units, meaning.offset / units


def _from_auxiliary_file(file: Path, meaning: Meaning) -> None:
    from rasterio.transform import Affine

    text = xml_text(file, read_bytes(file))
    try:
        if "<!DOCTYPE" in text:
            raise ElementTree.ParseError("it has a document type")
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(f"{file}: is not the XML that GDAL writes ({error}); mend it, or remove it") from None
    band = next((each for each in root.findall("PAMRasterBand") if each.get("band", "1") == "1"), root)
    units = [each.text for each in band.findall("Metadata/MDI") if each.get("key", "").casefold() in _UNIT_KEYS]
    given = {key: root.findtext(key) for key in ("SRS", "GeoTransform")} | {"UnitType": next(iter(units), None)}
    given |= {key: band.findtext(key) or given.get(key) for key in ("UnitType", "Scale", "Offset", "NoDataValue")}
    found = {key: text for key, text in given.items() if text and text.strip()}
    for key, text in found.items():
        if key == "SRS":
            meaning.system = _system(file, text)
        elif key == "GeoTransform":
            meaning.transform = Affine.from_gdal(*_numbers(file, key, text, 6))
        elif key == "UnitType":
            meaning.unit = text.strip()
        else:
            setattr(meaning, {"NoDataValue": "no_data"}.get(key, key.lower()), *_numbers(file, key, text, 1))
    meaning.facts += [f"{file.name} gives its {', '.join(found)}"] if found else []
