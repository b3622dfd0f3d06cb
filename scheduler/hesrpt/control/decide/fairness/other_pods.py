"""Chooses which Pending pods that no job manages get room, under `otherPods: MakeRoom`.

Such a pod has no size to be ranked by, and once it runs its slots cannot be taken back. So it gets
room only if it could land once the jobs had shrunk, and only within what its team is due. A pod
that gets room joins the demands as a job of one replica that must run. The rest of the decision
shrinks others for it, and clears it a node, as it would for a job that cannot be parked.
"""

from collections import Counter
from collections.abc import Sequence

from hesrpt.control.decide.fairness.holds import with_holds
from hesrpt.control.decide.fairness.teams import Teams
from hesrpt.control.decide.placing.firm import firm_layout, with_stuck_pods_set_aside
from hesrpt.control.decide.placing.packing import Packing
from hesrpt.control.decide.state import Demand, PoolState


def with_other_pods(pool: PoolState, now: float) -> PoolState:
    """The pool, with the pods that get room among its demands."""
    # Without teams nobody is owed anything, so a pod waits for a hold to end, as a job would.
    around = pool if pool.spec.has_teams else with_holds(pool, now)[0]
    landing = _Landing(around)
    pods = [each for each in pool.other_pods if landing.could_land(each)]
    if not pool.spec.has_teams:
        return pool._replace(demands=[*pool.demands, *landing.together(pods)])
    # A team is not charged for replicas that no node can take.
    charged = pool._replace(demands=with_stuck_pods_set_aside(pool)[0]) if pool.nodes else pool
    # A pod that could never be due must not lower the other teams' entitlements.
    entitled = Teams(_wanting(charged, pods), now).within_shares(pods, must_be_due=False)
    # Nor must one that is not yet due keep out a smaller one that is.
    teams = {each.team for each in entitled}
    pods = [each for each in pods if each.team in teams]
    due = Teams(_wanting(charged, entitled), now).within_shares(pods, must_be_due=True)
    uids = {each.uid for each in due}
    pool = _wanting(pool, [each for each in entitled if each.uid not in uids])
    return pool._replace(demands=[*pool.demands, *landing.together(due)])


def _wanting(pool: PoolState, pods: Sequence[Demand]) -> PoolState:
    slots: Counter[str] = Counter()
    for each in pods:
        slots[each.team] += each.firm_slots
    return pool._replace(teams=pool.teams._replace(pending=slots))


class _Landing:
    """Tells whether pods could land if every job were shrunk to its firm count."""

    def __init__(self, pool: PoolState) -> None:
        jobs, self._layout = pool.demands, None
        self._positions = {each.uid: at for at, each in enumerate(pool.other_pods, len(jobs))}
        if pool.nodes:
            self._layout, self._firm = firm_layout(pool, [*jobs, *pool.other_pods])
            self._firm[len(jobs) :] = 0
            self._without = packing = Packing(self._layout, self._firm, self._firm)
            self._has_seat = {each: packing.seats(each).any() for each in self._layout.shapes}
            self._room = pool.slots - int(packing.counts @ self._layout.widths)
        else:
            self._room = pool.slots - sum(each.firm_slots for each in jobs)

    def could_land(self, pod: Demand) -> bool:
        layout, has_slots = self._layout, pod.firm_slots <= self._room
        if layout is None or not has_slots:
            return has_slots
        return bool(self._has_seat[layout.shapes[layout.numbers[pod.footprint.shape]]])

    def together(self, pods: Sequence[Demand]) -> list[Demand]:
        """As many of the pods as land together. The earlier come first."""
        if self._land(pods):
            return list(pods)
        chosen, full = list[Demand](), set()
        for pod in pods:
            if pod.footprint.shape not in full and self._land([*chosen, pod]):
                chosen.append(pod)
            else:
                full.add(pod.footprint.shape)
        return chosen

    def _land(self, pods: Sequence[Demand]) -> bool:
        has_slots = sum(each.firm_slots for each in pods) <= self._room
        if self._layout is None or not (has_slots and pods):
            return has_slots
        counts = self._without.counts.copy()
        counts[[self._positions[each.uid] for each in pods]] = 1
        return Packing(self._layout, counts, counts).lands()
