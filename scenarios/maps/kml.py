"""KML, and KMZ with all its layers. No link is followed out of the archive."""

import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote
from xml.etree.ElementTree import Element, ParseError

import numpy as np

from ...models.errors import InputError
from ...models.support.types import Array
from ..reading import read_bytes, unpacked, xml_text
from .features import Feature, Shape, checked

_MARKS = ("Placemark", "GroundOverlay")
_NOT_UNDERSTOOD = ("Model", "Track", "GroundOverlay")


def kml_features(path: Path) -> list[Feature]:
    features: list[Feature] = []
    for root in _layers(path):
        folders = {mark: folder.findtext("{*}name") for folder in root.iterfind(".//{*}Folder") for mark in folder}
        for mark in (element for element in root.iter() if _tag(element) in _MARKS):
            number = len(features) + 1
            try:
                shapes = list(_shapes(mark))
            except ValueError:
                raise InputError(f"{path}: feature {number}: coordinates: should be lon,lat in degrees") from None
            features.append(checked(path, Feature(number, _properties(mark), shapes, folders.get(mark))))
    return features


def _layers(path: Path) -> list[Element]:
    from defusedxml import ElementTree

    try:
        content = read_bytes(path)
        contents = {"": content}
        if content.startswith(b"PK"):
            with unpacked(path) as archive:
                names = [name for name in archive.namelist() if not name.startswith("__MACOSX/")]
                for name in (name for name in names if name.lower().endswith(".kmz")):
                    raise InputError(f"{path}: holds another archive, {name!r:.80}; unpack it, and give both files")
                names = sorted(
                    (name for name in names if name.lower().endswith(".kml")), key=lambda name: name != "doc.kml"
                )
                contents = {name: archive.read(name) for name in names}
        roots = {name: ElementTree.fromstring(xml_text(path, content)) for name, content in contents.items()}
    except InputError:
        raise
    except (
        ParseError,
        ValueError,
        LookupError,
        zipfile.BadZipFile,
        zlib.error,
        RuntimeError,
        EOFError,
        OSError,
    ) as error:
        raise InputError(f"{path}: is not readable KML ({error}); export it again") from None
    if not roots:
        raise InputError(f"{path}: is not readable KML (the archive holds no .kml file); export it again")
    for name, root in roots.items():
        for link in root.iterfind(".//{*}NetworkLink"):
            address = link.findtext(".//{*}href", "").strip()
            target = unquote(address).replace("\\", "/")
            if not {
                posixpath.normpath(posixpath.join(folder, target)) for folder in ("", posixpath.dirname(name))
            } & set(roots):
                raise InputError(
                    f"{path}: links to {address!r:.100}, which is outside it and is not opened; "
                    "save the map with that layer in it, or remove the link"
                )
    return list(roots.values())


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _properties(mark: Element) -> dict[str, str]:
    name = mark.findtext("{*}name")
    properties = {"name": name} if name else {}
    properties |= {data.get("name", ""): data.findtext("{*}value", "") for data in mark.iterfind(".//{*}Data")}
    return properties | {data.get("name", ""): data.text or "" for data in mark.iterfind(".//{*}SimpleData")}


def _shapes(mark: Element) -> Iterator[Shape]:
    waiting = [mark]
    while waiting:
        element = waiting.pop()
        tag = _tag(element)
        match tag:
            case "Polygon":
                outlines, holes = (_rings(element, f"{{*}}{side}BoundaryIs/") for side in ("outer", "inner"))
                yield Shape("polygon", outlines + holes) if len(outlines) == 1 else Shape("other", [], name=tag)
            case "Point" | "LineString" | "LinearRing":
                yield from (Shape("point" if tag == "Point" else "line", [ring]) for ring in _rings(element, "./"))
            case _ if tag in _NOT_UNDERSTOOD or tag == "coordinates":
                yield Shape("other", [], name=tag)
            case _:
                waiting += reversed(element)


def _rings(element: Element, within: str) -> list[Array]:
    texts = (re.sub(r"\s*,\s*", ",", each.text or "") for each in element.iterfind(f"{within}/{{*}}coordinates"))
    return [np.array([corner.split(",")[:2] for corner in text.split()], dtype=float) for text in texts]
