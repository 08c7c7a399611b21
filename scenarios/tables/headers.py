"""What a column's heading says: its role, and its unit."""

import functools
import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, TypeAlias

Role: TypeAlias = Literal[
    "id", "lat", "lon", "x", "y", "cluster", "time", "date", "uav", "height", "value", "rssi", "snr", "sent", "counter"
]

_KEYED_IDS = " ".join(
    thing + key
    for key in ("id", "no", "nr", "number", "code")
    for thing in ("device", "station", "sensor", "node", "site", "mote")
)
_NAMES = {
    "id": f"id {_KEYED_IDS} device station sensor node site name",
    "lat": "lat latitude gpslat",
    "lon": "lon lng long longitude gpslon gpslng",
    "x": "x easting east xlocation xposition xpos xcoordinate xcoord",
    "y": "y northing north ylocation yposition ypos ycoordinate ycoord",
    "cluster": "cluster clusterid clustername group",
    "time": "time timestamp datetime t seconds elapsed requesttime arrivaltime arrival",
    "date": "date day",
    "uav": "uav drone vehicle",
    "height": "heightabovetakeoff altitudeabovetakeoff heightabovehome relhomealt relativealt relativealtitude relalt "
    "osdheight heightaboveground altitudeaboveground heightagl altitudeagl altagl agl",
    "elevation": "elevation elevationdeg elevationangle elev el angle",
    "gain": "gain gaindbi dbi",
    "rssi": "rssi rss rxpower receivedpower rxlevel signal signalstrength power dbm",
    "snr": "snr lsnr",
    "sent": "sent sentpower txpower txpwr txpow tx transmitpower transmittedpower ptx eirp",
    "counter": "counter fcnt fcntup framecounter seq seqno seqnum sequence sequencenumber",
    "value": "value reading measurement result val",
}
"""By role, the best first. A height is listed only where its name says that it counts from the ground."""
_ROLE_OF = {name: role for role, names in _NAMES.items() for name in names.split()}
_WORDS = {
    "lat": {"lat", "latitude"},
    "lon": {"lon", "lng", "long", "longitude"},
    "time": {"time", "timestamp", "datetime", "stamp"},
    "date": {"date"},
    "rssi": {"rssi"},
    "snr": {"snr"},
}
"""A heading that merely holds one of these plays the role if no heading names it outright."""
_OF_SOMETHING_ELSE = re.compile(
    "home|ref|origin|target|setpoint|waypoint|rc|app|remote|pilot|err|error|std|dev|cov|covariance|accuracy|reset"
    "|vel|speed|zone|remaining|left|offset|delta|flag|qc|nsecs?|nanosec"
)

_DEGREES = dict.fromkeys(("deg", "degree", "degrees", "°", "dd", "decimaldegrees", "wgs84", "dms", "n", "e"), 1.0)
_DEGREES |= dict.fromkeys(("°n", "°e", "degn", "dege", "degreesnorth", "degreeseast", "decdeg"), 1.0)
_DEGREES |= dict.fromkeys(("e7", "dege7", "1e7"), 1e-7)
_LENGTHS = dict.fromkeys(("m", "metre", "metres", "meter", "meters"), 1.0) | {"km": 1e3, "cm": 1e-2, "mm": 1e-3}
_LENGTHS |= dict.fromkeys(("ft", "feet", "foot"), 0.3048)
TIME_UNITS = {
    name: factor
    for factor, names in {
        1.0: "s sec secs second seconds",
        1e-3: "ms msec millis millisecond milliseconds",
        1e-6: "us μs usec micros microsecond microseconds",
        1e-9: "ns nanos nanosecond nanoseconds",
        60.0: "min minute minutes",
        3600.0: "h hr hour hours",
    }.items()
    for name in names.split()
}
_ZONES = dict.fromkeys(("utc", "gmt", "local", "ts", "z"), 1.0)
UNITS: dict[str, dict[str, float]] = {
    "lat": _DEGREES | dict.fromkeys(("°s", "degs", "degreessouth"), -1.0),
    "lon": _DEGREES | dict.fromkeys(("w", "°w", "degw", "degreeswest"), -1.0),
    "elevation": dict.fromkeys(("deg", "degree", "degrees", "°"), 1.0) | {"rad": 180 / math.pi},
    "gain": {"dbi": 1.0, "db": 1.0},
    **{role: {"dbm": 1.0, "db": 1.0} for role in ("rssi", "snr", "sent")},
    **dict.fromkeys(("x", "y", "height"), _LENGTHS),
    **dict.fromkeys(("time", "date"), TIME_UNITS | _ZONES),
}
"""By role: the factor to degrees, metres or seconds."""
_LONGEST_HEADING = 200


class Heading(NamedTuple):
    words: tuple[str, ...]
    unit: str
    last_part: str
    """Of a dotted heading, without the unit."""

    @property
    def name(self) -> str:
        return "".join(self.words)


@functools.lru_cache(4096)
def parse_heading(heading: str) -> Heading:
    """Split a heading such as ``Latitude (deg)``, ``lat_deg``, ``TimeUS`` or ``OSD.height [ft]``."""
    text, unit = unicodedata.normalize("NFKC", heading[:_LONGEST_HEADING].replace("º", "°")), ""
    if bracket := re.fullmatch(r"(.*?)[(\[](.*)[)\]]", text):
        text, unit = bracket[1], plain_unit(bracket[2])
    text = re.sub(r"(?i)(?<=time)([mun]s|[mu]sec)$", r"_\1", text)
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", text).casefold())
    ends_in_a_unit = len(words) > 1 and any(words[-1] in units for units in UNITS.values())
    if ends_in_a_unit and not bracket and "".join(words) not in _ROLE_OF:
        unit = words.pop()
    last_part = re.sub(r"[\W_]", "", re.split("[./]", text)[-1].casefold())
    return Heading(tuple(words), unit, last_part if bracket else last_part.removesuffix(unit))


def plain_unit(text: str) -> str:
    return re.sub(r"[^\w°]|_", "", unicodedata.normalize("NFKC", text.replace("º", "°")).casefold())


def is_time_format(unit: str) -> bool:
    """Say whether a unit is a layout of dates or a time zone, which changes no number."""
    return bool(re.search("yy|hh|mmss|^(gmt|utc|iso)|^[a-z]{1,2}[sd]t$|^cet$", unit))


class Match(NamedTuple):
    looseness: int
    """0 if the heading is a name of the role; 1 if its last dotted part is; 2 if it merely holds such a word."""
    column: int


def matches(header: Sequence[str], role: str, named: Mapping[Role, str] | None) -> list[Match]:
    """Return the columns that could play a role, the likeliest first. ``named`` are the user's own choices."""
    chosen: dict[str, str] = {key: name.strip().casefold() for key, name in (named or {}).items()}
    if role in chosen:
        return [Match(0, i) for i, heading in enumerate(header) if heading.casefold() == chosen[role]]
    found = []
    for column, heading in enumerate(header):
        if heading.casefold() not in chosen.values() and (looseness := _looseness(heading, role)) is not None:
            if role in ("id", "height") and not looseness:
                order = _NAMES[role].split().index(parse_heading(heading).name)
            else:
                order = 0
            found.append((looseness, order, column))
    spelled_out = [each for each in found if header[each[2]] not in ("T", "t")]
    if any(not looseness for looseness, _, _ in spelled_out):  # Beside a column that says "time", T is a temperature.
        found = spelled_out
    return [Match(looseness, column) for looseness, _, column in sorted(found)]


def _looseness(text: str, role: str) -> int | None:
    heading = parse_heading(text)
    if heading.name in _ROLE_OF:
        return 0 if _ROLE_OF[heading.name] == role else None
    if any(map(_OF_SOMETHING_ELSE.fullmatch, heading.words)) or role in ("id", "cluster", "uav", "value"):
        return None
    if _ROLE_OF.get(heading.last_part) == role and (role not in ("x", "y") or {"position", "pos"} & set(heading.words)):
        return 1
    held = [each for each, words in _WORDS.items() if words.intersection(heading.words)]
    return 2 if held in ([role], [role, "date"]) else None
