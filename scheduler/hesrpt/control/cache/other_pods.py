"""Follows the pods that no job manages, in a pool whose `otherPods` is MakeRoom.

A decision is offered the Pending ones, and says which of them get room. That room is kept until the
pod takes it. Each shrink pauses a training, so three rules keep such pods from causing many:

- Room is made in rounds, a few seconds apart, so that a burst of pods costs few shrinks.
- A pod that does not take its room is held up by something unseen, such as a volume. The room goes
  back to the jobs, and that pod, and for a shorter time its namespace, waits before the next try.
- If room is given back and soon needed again, twice in a row, the pods are a stream. The room of
  each one that goes is then kept for the next, until a while has passed in which none came. That
  is to spare running jobs their pauses, so a parked job may use the room during a long gap.
"""

import math
from collections import Counter
from collections.abc import Container, Iterable, Sequence
from typing import NamedTuple

from hesrpt.control import settings
from hesrpt.control.cache.backoff import delay_after
from hesrpt.control.snapshot import OtherPod

_MOST_OFFERED_OF_A_NAMESPACE = 256


class _Kept(NamedTuple):
    pod: OtherPod
    since: float
    latest: float
    """The room goes back at this time, even if other pods are still stopping."""


class _Failures(NamedTuple):
    times: int = 0
    until: float = -math.inf

    def after_another(self, now: float, delays: tuple[float, float]) -> "_Failures":
        return _Failures(self.times + 1, now + delay_after(self.times + 1, *delays))


class OtherPods:
    """Methods that take `clear_since` are told when the pool's last stopping pod went."""

    def __init__(self, pods: Iterable[OtherPod] = ()) -> None:
        # Pods stay in the order in which they were first seen.
        self._pods = {pod.name: pod for pod in pods}
        self._awaited: dict[str, _Kept] = {}
        self._vacated: dict[str, _Kept] = {}
        # By the name of a pod, which has a slash, or of a namespace.
        self._failures: dict[str, _Failures] = {}
        self._vacated_at = self._round_at = -math.inf
        self._regrets, self._next_offer_at = 0, math.inf
        self.served_elsewhere: Container[str] = ()
        """The names of the pods for which another pool is making room."""

    @property
    def awaited(self) -> list[OtherPod]:
        """The Pending pods for which room is being kept."""
        return [each.pod for each in self._awaited.values()]

    @property
    def kept_slots(self) -> int:
        kept = (*self._awaited.values(), *self._vacated.values())
        return sum(each.pod.shape.slots for each in kept)

    def long_idle(self, now: float) -> set[str]:
        """The names of the pods whose room is kept for a stream, and may be lent meanwhile."""
        return {name for name, it in self._vacated.items() if now >= it.since + settings.LONG_GAP}

    def observe(self, pods: Sequence[OtherPod], now: float) -> None:
        before, present = self._pods, {pod.name: pod for pod in pods}
        self._pods = {name: present[name] for name in (*before, *present) if name in present}
        for name in before.keys() - present.keys():
            self._failures.pop(name, None)
            if self._awaited.pop(name, None) or not before[name].is_pending:
                self._vacated_at = now
                if self._regrets >= settings.REGRETS_IN_A_STREAM:
                    self._vacated[name] = _Kept(before[name], now, now + settings.STREAM_GAP)
        for pod in pods:
            if not pod.is_pending and pod.name in self._awaited:
                del self._awaited[pod.name]
                self._failures.pop(pod.namespace, None)
            elif kept := self._awaited.get(pod.name):
                self._awaited[pod.name] = kept._replace(pod=pod)
            elif pod.name not in before:
                self._hand_vacated_room_to(pod)
        self._failures = {
            name: each
            for name, each in self._failures.items()
            if name in present or now < each.until + settings.NAMESPACE_BACKOFF[1]
        }

    def note_other_nodes(self) -> None:
        """A pod that has gone cannot tell which of the pool's present nodes it could use."""
        self._vacated = {name: it for name, it in self._vacated.items() if not it.pod.shape.room}

    def review_at(self, clear_since: float) -> float:
        deadlines = [_deadline(each, clear_since) for each in self._awaited.values()]
        return min([self._next_offer_at, *deadlines, *(it.latest for it in self._vacated.values())])

    def give_up(self, now: float, clear_since: float) -> bool:
        """Stops keeping the room that was not taken in time. Returns whether there was any."""
        late = [it.pod for it in self._awaited.values() if now >= _deadline(it, clear_since)]
        for namespace in {pod.namespace for pod in late if pod.name not in self._failures}:
            self._fail(namespace, now, settings.NAMESPACE_BACKOFF)
        for pod in late:
            del self._awaited[pod.name]
            self._fail(pod.name, now, settings.OTHER_POD_BACKOFF)
        for name in (unused := [name for name, it in self._vacated.items() if now >= it.latest]):
            del self._vacated[name]
            self._regrets = 0
        return bool(late or unused)

    def offered(self, now: float) -> list[OtherPod]:
        """The pods that a decision may give room, in the order in which they should get it."""
        pods, counts = self.awaited, Counter[str]()
        for pod in self._waiting():
            if now >= self._offered_from(pod) and pod.name not in self.served_elsewhere:
                counts[pod.namespace] += 1
                pods += [pod] * (counts[pod.namespace] <= _MOST_OFFERED_OF_A_NAMESPACE)
        return pods + [each.pod for each in self._vacated.values()]

    def keep_room(self, names: Container[str], now: float, time_to_stop: float) -> None:
        """Takes in a decision, which gave room to the pods with those names."""
        self._awaited = {name: each for name, each in self._awaited.items() if name in names}
        self._vacated = {name: each for name, each in self._vacated.items() if name in names}
        if new := [pod for pod in self._waiting() if pod.name in names]:
            if now >= self._vacated_at + settings.STREAM_GAP:
                self._regrets = 0
            elif self._vacated_at >= self._round_at:
                self._regrets += 1
            # Another Pending pod may take the cleared room first, and then jobs make way again.
            self._round_at, latest = now, now + 2 * time_to_stop + settings.LINGERING_AFTER
            self._awaited |= {pod.name: _Kept(pod, now, latest) for pod in new}
        times = [each.since + settings.LONG_GAP for each in self._vacated.values()]
        times += map(self._offered_from, self._waiting())
        self._next_offer_at = min((time for time in times if time > now), default=math.inf)
        if any(pod.name in self.served_elsewhere for pod in self._waiting()):
            # The other pool may give up.
            self._next_offer_at = min(self._next_offer_at, now + settings.PLACEMENT_TIMEOUT)

    def _waiting(self) -> list[OtherPod]:
        return [it for it in self._pods.values() if it.is_pending and it.name not in self._awaited]

    def _offered_from(self, pod: OtherPod) -> float:
        failures = (self._failures.get(name, _Failures()) for name in (pod.name, pod.namespace))
        return max(self._round_at + settings.ROUND_GAP, *(each.until for each in failures))

    def _fail(self, name: str, now: float, delays: tuple[float, float]) -> None:
        self._failures[name] = self._failures.get(name, _Failures()).after_another(now, delays)

    def _hand_vacated_room_to(self, pod: OtherPod) -> None:
        needed = pod.shape.slots
        self._vacated.pop(pod.name, None)
        for name, (gone, *_) in list(self._vacated.items()):
            if needed > 0 and (gone.namespace == pod.namespace or not pod.is_pending):
                needed -= self._vacated.pop(name).pod.shape.slots


def _deadline(kept: _Kept, clear_since: float) -> float:
    return min(max(kept.since, clear_since), kept.latest) + settings.PLACEMENT_TIMEOUT
