"""Flight logs at 50 Hz: ``python benchmarks/reading.py``. Each is replayed by the command, over one trial."""

import struct
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from common import CASES, command, main, table

PLAN = CASES.parent / "reported" / "plan.json"


def logs() -> None:
    from aircomp.models.flight.geo import to_degrees
    from aircomp.scenarios import load_plan

    plan = load_plan(PLAN)
    assert plan.scenario.origin is not None
    lap = to_degrees(plan.scenario.origin, plan.positions_m[:, 0]).T

    def records(hours: int) -> Iterator[tuple[int, int, int]]:
        for minute in range(60 * hours):  # A little at a time, since a child starts from its parent's peak memory.
            times_s = 60 * minute + np.arange(3000) / 50
            lat, lon = (np.interp(times_s, np.arange(40), axis, period=40) * 1e7 for axis in lap)
            yield from zip(*(np.round(x).astype(int).tolist() for x in (times_s * 1e6 + 9e7, lat, lon)), strict=True)

    def csv(hours: int) -> Iterator[bytes]:
        yield b"TimeUS,Status,Lat,Lng,Alt,Spd,GCrs,VZ,NSats,HDop\n"
        yield from (
            b"%d,3,%.7f,%.7f,240.5,11.2,87.5,0.1,14,0.8\n" % (t, lat / 1e7, lon / 1e7) for t, lat, lon in records(hours)
        )

    def dataflash(hours: int) -> Iterator[bytes]:
        yield struct.pack("<3sBB4s16s64s", b"\xa3\x95\x80", 131, 19, b"POS", b"QLL", b"TimeUS,Lat,Lng")
        yield from (struct.pack("<3sQii", b"\xa3\x95\x83", *record) for record in records(hours))

    def rows() -> Iterator[tuple[object, ...]]:
        for name, write in (("log.csv", csv), ("log.bin", dataflash)):
            costs = []
            for hours in (1, 10):
                with tempfile.TemporaryDirectory() as folder:
                    with (Path(folder) / name).open("wb") as file:
                        file.writelines(write(hours))
                    conditions = Path(folder) / "flown.toml"
                    conditions.write_text(f'[flight]\ntracks = "{name}"')
                    costs.append(command("simulate", PLAN, "--conditions", conditions, "--trials", 1, "--no-diagnose"))
            yield f"`{name}`", *costs[0][:2], *costs[1][:2], costs[1].seconds / costs[0].seconds

    table(["log", "an hour: s", "MB", "ten hours: s", "MB", "times as long"], rows())


if __name__ == "__main__":
    main([logs])
