"""Clusters that are given as a disc, whose devices are drawn evenly over it."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from .errors import InputError
from .support import limits
from .support.schema import Count, Index, NonNegative, Point, Table


class Disc(Table):
    center_m: Point | None = None
    radius_m: NonNegative | None = None
    device_count: Annotated[Count, Field(le=limits.MAX_DEVICES)] | None = None

    @model_validator(mode="after")
    def _whole(self) -> Self:
        missing = [key for key in Disc.model_fields if getattr(self, key) is None]
        if 0 < len(missing) < len(Disc.model_fields):
            raise ValueError(f"a disc of devices also needs {' and '.join(missing)}")
        return self


class _Discs(Table):
    seed: Index = 0
    clusters: tuple[Disc, ...] = ()


def with_devices(document: Any, source: str) -> Any:
    """Return a scenario's plain data with the devices of each disc written out, and without their ``seed``."""
    clusters = document.get("clusters") if isinstance(document, Mapping) else None
    if not isinstance(clusters, Sequence):
        return document
    given = [{k: v for k, v in c.items() if k in Disc.model_fields} if isinstance(c, dict) else {} for c in clusters]
    discs, prefix = (
        _Discs.from_dict({"seed": document.get("seed", 0), "clusters": given}, source),
        source and f"{source}: ",
    )
    if (count := sum(disc.device_count or 0 for disc in discs.clusters)) > limits.MAX_DEVICES:
        raise InputError(f"{prefix}clusters.device_count: {count:,} devices, and the limit is {limits.MAX_DEVICES:,}")
    written = list(clusters)
    for index, (cluster, disc) in enumerate(zip(clusters, discs.clusters, strict=True)):
        if disc.device_count is None or disc.radius_m is None:
            continue
        if cluster.get("devices_m") is not None:
            raise InputError(
                f"{prefix}clusters[{index}]: has both devices_m and a disc (center_m, radius_m, device_count); keep one"
            )
        rng = np.random.default_rng(np.random.SeedSequence(discs.seed, spawn_key=(index,)))
        area, turn = rng.random((disc.device_count, 2)).T
        offsets = disc.radius_m * np.sqrt(area) * [np.cos(2 * np.pi * turn), np.sin(2 * np.pi * turn)]
        written[index] = {key: value for key, value in cluster.items() if key not in Disc.model_fields}
        written[index]["devices_m"] = rounded(offsets.T + disc.center_m)
    return {key: value for key, value in document.items() if key != "seed"} | {"clusters": written}


def rounded(points_m: Any) -> list[list[float]]:
    """To a tenth of a millimetre, so that the last bits of a sine cannot make two machines differ."""
    return list(np.round(points_m, 4).tolist())
