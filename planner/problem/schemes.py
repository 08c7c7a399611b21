"""The schemes: the joint design, and the baselines that each give up one of its freedoms."""

from dataclasses import dataclass

from ...models.support.types import Scheme as SchemeName


@dataclass(frozen=True)
class Scheme:
    """What a plan may choose."""

    name: SchemeName
    flies: bool = True
    """If not, each UAV hovers at one place."""
    controls_power: bool = True
    """If not, each device spreads its budget evenly over its tasks, so that budgets hold by construction."""
    shares_slots: bool = True
    """If not, a slot has one link at most."""


JOINT = Scheme("joint")
STATIC = Scheme("static", flies=False)
EQUAL_POWER = Scheme("equal-power", controls_power=False)
ORTHOGONAL = Scheme("orthogonal", shares_slots=False)
SCHEMES = {scheme.name: scheme for scheme in (JOINT, STATIC, EQUAL_POWER, ORTHOGONAL)}
