"""Paths, devices and no-fly zones for map tools: KML and GeoJSON."""

import itertools
import json
import math
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...models.flight.geo import DEGREE_DECIMALS, to_degrees
from ...models.plans.plan import Plan, flown_paths_m
from ...models.setting import Origin
from ...models.support.types import Array
from ..colours import PALETTE


def _lon_lat(origin: Origin, points_m: Array) -> list[list[float]]:
    return list(to_degrees(origin, points_m)[:, ::-1].round(DEGREE_DECIMALS).tolist())


def _laps(plan: Plan, origin: Origin) -> Iterator[list[list[float]]]:
    """Yield each UAV's whole path, a point a slot."""
    for path_m in flown_paths_m(plan):
        yield _lon_lat(origin, path_m)


def _cut_at_the_antimeridian(line: list[list[float]]) -> list[list[list[float]]]:
    """As RFC 7946 asks; otherwise maps draw the crossing round the whole Earth."""
    parts = [[line[0]]]
    for (lon, lat), (next_lon, next_lat) in itertools.pairwise(line):
        if abs(next_lon - lon) > 180:
            edge = math.copysign(180, lon)
            share = (edge - lon) / ((next_lon + 2 * edge - lon) or 1)
            crossing = round(lat + share * (next_lat - lat), DEGREE_DECIMALS)
            parts[-1].append([edge, crossing])
            parts.append([[-edge, crossing]])
        parts[-1].append([next_lon, next_lat])
    return parts


def _polygons(outline: list[list[float]]) -> list[Any]:
    """Return an outline as RFC 7946 asks: closed, anticlockwise, and in two parts across the antimeridian."""
    import shapely

    corners = np.array(outline)
    corners[:, 0] = np.unwrap(corners[:, 0], period=360)
    parts = [shapely.Polygon(corners)]
    if np.abs(corners[:, 0]).max() > 180:
        turned = (shapely.Polygon(corners + np.array([turn, 0])) for turn in (-360, 0, 360))
        parts = [part for each in turned for part in shapely.get_parts(shapely.clip_by_rect(each, -180, -90, 180, 90))]
    return [
        [np.round(shapely.geometry.polygon.orient(part).exterior.coords, DEGREE_DECIMALS).tolist()]
        for part in parts
        if part.area
    ]


def geojson(plan: Plan, origin: Origin) -> bytes:
    def feature(kind: str, coordinates: Any, **properties: Any) -> dict[str, Any]:
        return {"type": "Feature", "geometry": {"type": kind, "coordinates": coordinates}, "properties": properties}

    scenario = plan.scenario
    timing = {"altitude_m": scenario.fleet.altitude_m, "slot_s": scenario.mission.slot_s}
    features = []
    for uav, parts in enumerate(map(_cut_at_the_antimeridian, _laps(plan, origin))):
        kind, line = ("LineString", parts[0]) if len(parts) == 1 else ("MultiLineString", parts)
        ground_m = scenario.ground.height_m(flown_paths_m(plan)[uav]).round(2).tolist()
        terrain = {} if scenario.ground.is_flat else {"ground_m": ground_m}
        features.append(feature(kind, line, uav=uav, **timing, **terrain))
    for cluster in scenario.clusters:
        for device, point in enumerate(_lon_lat(origin, cluster.xy_m)):
            named = {"id": cluster.device_ids[device]} if cluster.device_ids else {}
            features.append(feature("Point", point, cluster=cluster.name, device=device, **named))
    for zone in scenario.no_fly or ():
        polygons = _polygons(_lon_lat(origin, zone.outline_m))
        kind, rings = ("Polygon", polygons[0]) if len(polygons) == 1 else ("MultiPolygon", polygons)
        features.append(feature(kind, rings, name=zone.name, no_fly=True, margin_m=zone.margin_m))
    collection = {"type": "FeatureCollection", "name": scenario.name, "features": features}
    return f"{json.dumps(collection, ensure_ascii=False)}\n".encode()


def kml(plan: Plan, origin: Origin) -> bytes:
    def add(parent: ElementTree.Element, tag: str, **children: str) -> ElementTree.Element:
        element = ElementTree.SubElement(parent, tag)
        for child, text in children.items():
            ElementTree.SubElement(element, child).text = text
        return element

    def coordinates(points: list[list[float]], altitude_m: float) -> str:
        return " ".join(f"{lon:.{DEGREE_DECIMALS}f},{lat:.{DEGREE_DECIMALS}f},{altitude_m:g}" for lon, lat in points)

    scenario, root = plan.scenario, ElementTree.Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = add(root, "Document", name=scenario.name)
    for uav, lap in enumerate(_laps(plan, origin)):
        placemark = add(document, "Placemark", name=f"UAV {uav}")
        rgb = PALETTE[uav % len(PALETTE)]
        add(add(placemark, "Style"), "LineStyle", color=f"ff{rgb[5:7]}{rgb[3:5]}{rgb[1:3]}", width="3")
        line = coordinates(lap, scenario.fleet.altitude_m)
        add(placemark, "LineString", altitudeMode="relativeToGround", coordinates=line)
    for cluster in scenario.clusters:
        folder = add(document, "Folder", name=cluster.name)
        for device, point in enumerate(_lon_lat(origin, cluster.xy_m)):
            name = cluster.device_ids[device] if cluster.device_ids else f"{cluster.name} {device}"
            add(add(folder, "Placemark", name=name), "Point", coordinates=coordinates([point], 0))
    for zone in scenario.no_fly or ():
        placemark = add(document, "Placemark", name=zone.name)
        ring = _lon_lat(origin, zone.outline_m)
        add(add(placemark, "Style"), "PolyStyle", color="50005ed5")
        add(
            add(add(placemark, "Polygon"), "outerBoundaryIs"),
            "LinearRing",
            coordinates=coordinates([*ring, ring[0]], 0),
        )
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, encoding="UTF-8", xml_declaration=True))
