"""The channels of one slot, from each cluster to each UAV that listens, and the beams through which they are heard."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...models.channel.elements import Elements
from ...models.channel.fading import estimate_variance
from ...models.radios.demand import Outlook
from ...models.radios.steering import LeewayOf, best_beam
from ...models.support.draws import complex_normal, power
from ...models.support.types import Array
from ..effects.base import Craft, Effect, Path, Surroundings
from ..preparation import Setup
from ..samples import pick, spread
from ..sites import Sites
from ..streams import Streams
from .tasks import Listener, Task

_ONE = np.ones((1, 1), dtype=np.float32)


class Paths(NamedTuple):
    """The channels from a cluster's devices to a UAV, in the samples in which the one sends and the other listens."""

    samples: Array
    gain: Array
    """``[device, sample]``: the power gain that the plan expects, with that of any beam."""
    fading: Array
    """``[device, sample]``: the true amplitude divided by the expected one."""
    doubt: Array | float
    """The variance of the error in an estimate of that."""
    error: Array | None = None
    """The draw of that error, where the beam is steered."""


class _Drawn(NamedTuple):
    paths: Paths
    elements: Elements | None = None
    """Where the beam is steered. Then the fading of `paths` waits for it."""

    def of(self, samples: Array) -> Elements:
        assert self.elements is not None
        return Elements(*(_picked(part, samples, self.paths) for part in self.elements))


class Channels:
    """Draws each path once in a slot, when it is first needed."""

    def __init__(self, setup: Setup, effects: list[Effect], streams: Streams, sites: Sites, count: int) -> None:
        self._setup, self._effects, self._streams, self._sites, self._count = setup, effects, streams, sites, count
        self._array = setup.plan.scenario.fleet.antenna_array
        self._variance = estimate_variance(setup.conditions.hardware)
        self._by_element = any(effect.by_element for effect in effects)
        self._crafts: dict[int, tuple[Craft, Array]] = {}
        self._tasks: list[Task] = []
        self._drawn: dict[tuple[int, int, int], _Drawn] = {}
        self._steered: dict[tuple[int, int, int], Paths] = {}
        self._beams: dict[Listener, Array] = {}
        self._foreseen_w: dict[Task, Array | float] = {}

    def enter(self, craft: Craft, planned_m: Array) -> None:
        """Begin a new slot for a UAV. All do so before any task begins."""
        for of_the_last_slot in (self._tasks, self._drawn, self._steered, self._beams, self._foreseen_w):
            of_the_last_slot.clear()
        self._crafts[craft.uav] = craft, planned_m

    def expect(self, tasks: Sequence[Task]) -> None:
        self._tasks += tasks

    def paths(self, listener: Listener, sender: Task) -> Paths:
        key, (paths, elements) = _key(listener, sender), self._drawn_for(listener, sender)
        if elements is None:
            return paths
        if key not in self._steered:
            fading, error = elements.through(pick(self._beams[listener], paths.samples))
            self._steered[key] = paths._replace(fading=fading, error=error)
        return self._steered[key]

    def lone_paths(self, uav: int, cluster: int) -> Paths:
        """Return the paths to one antenna, outside any task."""
        return self._draw(cluster, Listener(uav, np.ones(1), None), np.arange(self._count)).paths

    def estimation(self, task: Task) -> tuple[Array | float, Array | None]:
        """Return the variance of the errors in a task's estimates, and their draw if that has been made."""
        paths = self.paths(task.listener, task)
        return _picked(paths.doubt, task.samples, paths), _picked(paths.error, task.samples, paths)

    def noise_w(self, task: Task) -> Array:
        craft, beam = self._crafts[task.listener.uav][0], self._beams.get(task.listener, task.listener.beam)
        heard_w = pick(craft.noise_w, task.samples)
        if beam is None:
            return heard_w
        uav_m = pick(craft.position_m.T, task.samples).T
        return self._setup.jammers.through_w(self._array, pick(beam, task.samples), uav_m, heard_w)

    def foreseen_w(self, task: Task) -> Array | float:
        """Return the power of other clusters that a UAV expects to pass the beam which it has steered; else 0."""
        return self._foreseen_w.get(task, 0.0)

    def steer(self, task: Task, leeway: LeewayOf) -> None:
        """Choose a task's beam. The UAV has estimated all the slot's channels, and knows what others usually send."""
        assert self._array is not None
        listener, samples, jammers = task.listener, task.samples, self._setup.jammers
        craft = self._crafts[listener.uav][0]._of(samples)
        rays = [jammers.rays(self._array, craft.position_m)]
        for other in self._tasks:
            if other.listener is not listener and len(both := np.intersect1d(samples, other.samples, True)):
                drawn = self._drawn_for(listener, other)
                sent_w = other.guide.expected_w if isinstance(other.guide, Outlook) else other.power_w
                arriving_w = pick(sent_w, both, other.samples) * pick(drawn.paths.gain, both, drawn.paths.samples)
                ray = drawn.of(both).estimate * np.sqrt(arriving_w, dtype=np.float32)
                rays.append(ray if len(both) == len(samples) else spread(ray, samples.searchsorted(both), len(samples)))
        noise_w = jammers.without_w(craft.position_m, craft.noise_w)
        own, eta = self._as_sounded(task, noise_w), pick(listener.eta, samples)
        beam, self._foreseen_w[task] = best_beam(own, eta, noise_w, rays, leeway)
        if len(samples) < self._count:
            beam = self._beams.get(listener, 0) + spread(beam, samples, self._count)
        self._beams[listener] = beam
        self._steered.clear()

    def _as_sounded(self, task: Task, noise_w: Array) -> Elements:
        """Return a task's own channels. In a frame, their estimates have the noise of its pilots at each element."""
        drawn = self._drawn_for(task.listener, task)
        own = drawn.of(task.samples)
        if not self._setup.frames:
            return own
        frame, gain = self._setup.frames[task.cluster], pick(drawn.paths.gain, task.samples, drawn.paths.samples)
        snr = task.power_w * gain / noise_w
        rng = self._streams.of(task.samples)("frame.elements", task.cluster)
        errors = complex_normal(rng, (*own.true.shape[:2], len(task.samples)))
        return Elements(own.true, errors, 1 / np.maximum(frame.pilot_snr(snr, snr.sum(axis=0)), 1e-6))

    def _drawn_for(self, listener: Listener, sender: Task) -> _Drawn:
        if (key := _key(listener, sender)) not in self._drawn:
            self._drawn[key] = self._draw(sender.cluster, listener, listener.among(sender.sending))
        return self._drawn[key]

    def _draw(self, cluster: int, listener: Listener, samples: Array) -> _Drawn:
        channel, array, (craft, planned_m) = self._setup.channel, self._array, self._crafts[listener.uav]
        craft, planned_m, streams = craft._of(samples), pick(planned_m.T, samples).T, self._streams.of(samples)
        gain, beam = channel.gain(planned_m, cluster).T, None if listener.beam is None else pick(listener.beam, samples)
        path = Path(cluster, craft, channel.devices_m(cluster), _world=Surroundings(channel, self._sites, samples))
        raised_m = craft.height_m - channel.law.altitude_m
        is_displaced = raised_m.any() or (craft.position_m != planned_m).any()
        if is_displaced:
            height_m = craft.height_m if raised_m.any() else None
            path.fading = channel.displacement(planned_m, craft.position_m, height_m, cluster)
        steers, planned_gain = self._setup.steers and beam is not None, _ONE
        if steers or self._by_element:
            path._elements = np.ones((1, 1, 1), dtype=np.complex64)
            if array:
                path._elements = array.responses(*channel.directions_by_sample(craft.position_m, raised_m, cluster))
        if array and beam is not None:
            through_the_beam = array.gain(beam, *channel.directions(planned_m, cluster).T)
            gain, path.beam_gain = gain * through_the_beam, through_the_beam.astype(np.float32)
            planned_gain = path.beam_gain
            if is_displaced and not steers:  # The UAV keeps its beam, and sees the devices in other directions.
                path.beam_gain = array.gain(beam, *channel.directions_by_sample(craft.position_m, raised_m, cluster))
            if is_displaced and path._elements is None:
                path.fading = path.fading * np.sqrt(path.beam_gain / planned_gain)
        for effect in self._effects:
            effect.propagate(path, streams(f"{effect.name}.propagate", cluster, craft.uav))
        paths = Paths(samples, gain, path.fading, self._variance and self._variance / planned_gain)
        if path._elements is None:
            return _Drawn(paths._replace(fading=np.abs(path.fading)) if np.iscomplexobj(path.fading) else paths)
        true = np.asarray(path.elements * (path.fading / np.sqrt(planned_gain)), dtype=np.complex64)
        true = np.broadcast_to(true, (len(true), len(gain), true.shape[-1]))
        if steers:
            shape = len(true), *path.shape
            errors = complex_normal(streams("element estimates", cluster, craft.uav), shape) if self._variance else None
            return _Drawn(paths, Elements(true, errors, paths.doubt))
        if beam is None:
            return _Drawn(paths._replace(fading=np.sqrt(power(true).mean(axis=0))))
        unit = (beam / np.linalg.norm(beam, axis=0)).astype(np.complex64)
        return _Drawn(paths._replace(fading=Elements(true).through(unit)[0]))


def _picked(values: Any, samples: Array, paths: Paths) -> Any:
    return pick(values, samples, paths.samples) if isinstance(values, np.ndarray) else values


def _key(listener: Listener, sender: Task) -> tuple[int, int, int]:
    return sender.cluster, listener.uav, id(listener.beam)
