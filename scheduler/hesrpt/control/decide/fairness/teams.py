"""States the teams' part of one decision. docs/teams.md has the rules.

Each team gets a floor: its guarantee, or its entitlement if it lags. Floors and limits become
constraints. A job loses any hold or turn that would take another team's floor, and a job that
cannot be parked may not start in another team's guarantee.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from hesrpt.control.decide.constraints import Cause, Constraint
from hesrpt.control.decide.fairness.entitlements import Reserve, entitlements, guarantees_within
from hesrpt.control.decide.fairness.turns import Wait
from hesrpt.control.decide.state import SPARE_NODES, Decision, Demand, PoolState
from hesrpt.control.lag import Account
from hesrpt.control.settings import LEAST_TIME_OWED
from hesrpt.control.snapshot import unpack_slots
from hesrpt.model.pool import DEFAULT_MAX_LAG, Team
from hesrpt.model.reasons import Reason
from hesrpt.model.speedup import fastest_count
from hesrpt.policy.arrivals import Arrivals
from hesrpt.policy.claims import Claim

# An account with fewer slot-seconds than this, and no jobs, is forgotten.
_NEGLIGIBLE_LAG = 1.0
_OF_TEAMS = (Reason.TEAM_AT_LIMIT, Reason.ROOM_GUARANTEED)


class Teams:
    """`demands` are the pool's, less whatever would let one team keep another team's room."""

    def __init__(self, pool: PoolState, now: float) -> None:
        self._pool, self._now, spec = pool, now, pool.spec
        self._max_lag = DEFAULT_MAX_LAG if spec.max_lag is None else spec.max_lag
        spare = sum([it.firm_slots for it in pool.demands if it.uid == SPARE_NODES])
        self._slots = pool.slots - spare + sum(pool.teams.lingering.values())
        names = {each.team for each in pool.demands}.union(
            pool.teams.accounts, pool.teams.lingering, pool.teams.pending
        )
        declared = {team.name: team for team in spec.teams}
        self._teams = declared | {name: Team(name) for name in sorted(names - declared.keys())}
        # Nobody is owed a slot that would go with the pod that holds it.
        passing = max(0, pool.slots - int(unpack_slots(pool.nodes).sum())) if pool.nodes else 0
        self._lasting = self._slots - passing
        self._guarantees = guarantees_within(spec.teams, self._lasting)
        self.barred: dict[str, Reason] = {}
        """The jobs that may not start at all, by uid, and why."""
        self.demands = list(pool.demands)

        # `_fixed` is each team's slots that the policy does not choose. `pinned` adds firm pods.
        self._fixed, firm = Counter(pool.teams.lingering), Counter[str]()
        # Each team's competing jobs, by their positions in `demands`.
        self._members: dict[str, list[int]] = defaultdict(list)
        # The competing jobs that must run, cannot be parked, or are owed a turn. Few are.
        self._special: list[int] = []
        for at, each in enumerate(self.demands):
            if not each.claim:
                self._fixed[each.team] += each.firm_slots * (each.uid != SPARE_NODES)
                continue
            self._members[each.team].append(at)
            if each.bounds.pins or each.claim.must_run or each.wait.starving:
                self._special.append(at)
            if each.bounds.pins and each.bounds.keeps_minimum:
                firm[each.team] += each.bounds.own_minimum * each.bounds.slots_per_replica
        pinned = self._pinned = self._fixed + firm

        self._bar_starts(pinned)
        self._wants, self._wanted, self._least = self._survey()
        weights = {name: team.weight for name, team in self._teams.items()}
        shares = entitlements(self._wanted, self._guarantees, weights, self._lasting)
        self._accounts = {
            name: pool.teams.accounts.get(name, Account(since=now)).at(now, share, self._max_lag)
            for name, share in shares.items()
        }
        self._floors = self._choose_floors(pinned)
        self._reserve = Reserve(self._slots, self._floors, pinned, self._teams)
        self._limit_protection()

    def constraints(self, competing: Sequence[Demand]) -> Iterator[Constraint]:
        """Each team's floors and limit, less the slots that it has outside the competing jobs."""
        members: dict[str, list[int]] = defaultdict(list)
        for job, each in enumerate(competing):
            members[each.team].append(job)
        widths = np.array([each.bounds.slots_per_replica for each in competing])
        pools_horizon = self._pool.arrivals.horizon(self._now)
        for name, positions in members.items():
            jobs, fixed, floor = np.array(positions), self._fixed[name], self._floors[name]
            guarantee, limit = min(floor, self._guarantees.get(name, 0)), self._teams[name].limit
            own = self._pool.teams.arrivals.get(name, Arrivals())
            horizon = max(own.horizon(self._now), pools_horizon)
            if guarantee > fixed:
                yield Constraint(Cause.GUARANTEE, jobs, widths[jobs], guarantee - fixed, horizon)
            # Firm pods may have left too little for every guarantee. The rest of this team's then
            # comes next, since another team may be unable to use all of its own.
            floor = max(floor, min(self._guarantees.get(name, 0), self._wanted[name]))
            if floor > max(guarantee, fixed):
                yield Constraint(Cause.ENTITLEMENT, jobs, widths[jobs], floor - fixed, horizon)
            if limit is not None:
                yield Constraint(Cause.TEAM_LIMIT, jobs, widths[jobs], max(0, limit - fixed))

    def afford(self, turns: frozenset[int]) -> frozenset[int]:
        """The turns that can be given while every team still has its floor."""
        return frozenset(
            claim.sequence
            for _, each, claim in self._claims(self._special)
            if claim.sequence in turns and self._reserve.take(each.team, _least_slots(claim))
        )

    def within_shares(self, pods: Sequence[Demand], *, must_be_due: bool) -> list[Demand]:
        """The pods that fit in their teams' entitlements, and in no other team's guarantee.

        A team is due its guarantee, and as much of its entitlement as it holds or is owed.
        """
        reserve = self._outside_guarantees(self._pinned)
        taken, chosen = self._pinned.copy(), []
        for pod in pods:
            account, slots = self._accounts[pod.team], pod.firm_slots
            share = math.ceil(account.entitlement)
            if must_be_due and account.owed_since is None:
                share = min(share, account.holding)
            share = max(share, self._guarantees.get(pod.team, 0))
            if taken[pod.team] + slots <= share and reserve.take(pod.team, slots):
                taken[pod.team] += slots
                chosen.append(pod)
        return chosen

    def room_below_limits(
        self, competing: Sequence[Demand], counts: Sequence[int]
    ) -> dict[str, int]:
        """The slots that each team with a limit could still take, at these counts."""
        limits = {team.name: team.limit for team in self._pool.spec.teams if team.limit is not None}
        holdings = self._holdings(competing, counts) if limits else {}
        return {name: limit - holdings[name] for name, limit in limits.items()}

    def booked(self, decision: Decision) -> Decision:
        """The decision, with each team's account as it stands from now on."""
        competing = [each for each in self.demands if each.claim]
        counts = [decision.grants[each.uid].replicas for each in competing]
        holdings = self._holdings(competing, counts)
        accounts, reconsider_at = {}, decision.reconsider_at
        for name, opened in self._accounts.items():
            holding, wanted = holdings[name], self._wanted[name]
            due = min(self._guarantees.get(name, 0), wanted)
            could_use = holding >= due or holding + self._next_step(name, decision) <= due
            usable = due if could_use else holding
            account = opened._replace(holding=holding, wanted=wanted, usable_guarantee=usable)
            reconsider_at = min(reconsider_at, account.review_at(self._max_lag))
            last = self._pool.teams.accounts.get(name)
            if holding or wanted or account.lag >= _NEGLIGIBLE_LAG or self._guarantees.get(name):
                is_as_it_was = last and last._replace(lag=account.lag, since=self._now) == account
                accounts[name] = last if last and is_as_it_was else account
        grants = decision.grants.items()
        held_back = {uid: each.reason for uid, each in grants if each.reason in _OF_TEAMS}
        return decision._replace(
            reconsider_at=reconsider_at, accounts=accounts, held_back=held_back
        )

    def _claims(self, positions: Iterable[int]) -> list[tuple[int, Demand, Claim]]:
        demands = self.demands
        return [(at, demands[at], claim) for at in positions if (claim := demands[at].claim)]

    def _holdings(self, competing: Sequence[Demand], counts: Sequence[int]) -> Counter[str]:
        holdings = self._fixed.copy()
        for each, count in zip(competing, counts, strict=True):
            holdings[each.team] += count * each.bounds.slots_per_replica
        return holdings

    def _next_step(self, team: str, decision: Decision) -> float:
        """The fewest further slots that would be of use to a team."""
        steps = [math.inf]
        for each in map(self.demands.__getitem__, self._members[team]):
            claim, count = each.claim, decision.grants[each.uid].replicas
            if claim and count * claim.slots_per_replica < self._wants[claim.sequence]:
                steps.append((claim.step if count else claim.minimum) * claim.slots_per_replica)
        return min(steps)

    def _outside_guarantees(self, pinned: Mapping[str, int]) -> Reserve:
        """A rented pool can meet a guarantee with nodes that it does not have yet."""
        if (slots := self._pool.rentable) <= self._slots:
            # A slot that goes with its pod is of use only to a firm pod that has it already.
            slots = min(self._slots, self._lasting + sum(pinned.values()))
            return Reserve(slots, self._guarantees, pinned, self._teams)
        return Reserve(slots, guarantees_within(self._pool.spec.teams, slots), pinned, self._teams)

    def _bar_starts(self, pinned: Mapping[str, int]) -> None:
        """A job that cannot be parked may not start in another's guarantee, even an idle one."""
        reserve, starting = self._outside_guarantees(pinned), []
        for name, positions in self._members.items():
            if (limit := self._teams[name].limit) is not None:
                for at, _, claim in self._claims(positions):
                    if claim.minimum * claim.slots_per_replica > limit and not claim.must_run:
                        self._bar(at, claim, Reason.TEAM_AT_LIMIT)
        for at, each, claim in self._claims(self._special):
            if each.bounds.pins and not claim.must_run and claim.minimum <= claim.maximum:
                # A job that must borrow may never start, so it must not keep out one that need not.
                borrows = _least_slots(claim) > self._guarantees.get(each.team, 0)
                order = (not claim.current, borrows, claim.size * claim.remaining)
                starting.append((*order, at, claim))
        guaranteed = {name for name, slots in self._guarantees.items() if slots}
        for *_, at, claim in sorted(starting) if self._guarantees else ():
            team, slots = self.demands[at].team, _least_slots(claim)
            if pinned.get(team, 0) + slots > self._teams[team].most:
                self._bar(at, claim, Reason.TEAM_AT_LIMIT)
            elif not reserve.take(team, slots) and guaranteed - {team}:
                self._bar(at, claim, Reason.ROOM_GUARANTEED)

    def _bar(self, at: int, claim: Claim, reason: Reason) -> None:
        demand = self.demands[at]
        bounds = demand.bounds._replace(stalled_count=0)
        self.demands[at] = demand._replace(claim=claim._replace(maximum=0), bounds=bounds)
        self.barred[demand.uid] = reason

    def _survey(self) -> tuple[dict[int, int], dict[str, int], dict[str, int]]:
        """The most slots that each job could use; and for each team the most, and the fewest."""
        wants, least = {}, dict[str, int]()
        wanted = defaultdict(int, self._fixed + Counter(self._pool.teams.pending))
        for each in self.demands:
            if not (claim := each.claim):
                continue
            width, team = claim.slots_per_replica, each.team
            room = min(claim.maximum, self._pool.slots // width)
            slots = fastest_count(claim.speedup, claim.minimum, room, claim.step) * width
            wants[claim.sequence], wanted[team] = slots, wanted[team] + slots
            if slots and (needed := each.bounds.own_minimum * width) < least.get(team, math.inf):
                least[team] = needed
        most = {
            name: int(min(wanted[name], team.most, self._slots))
            for name, team in self._teams.items()
        }
        return wants, most, {name: self._fixed[name] + slots for name, slots in least.items()}

    def _choose_floors(self, pinned: Mapping[str, int]) -> dict[str, int]:
        """Guarantees first, then the entitlements that are owed. An entitlement may be a fraction,
        or too small for any job, so spare room rounds entitlements up, and that pays off lag."""
        is_short = any(slots > self._accounts[name].entitlement for name, slots in pinned.items())

        def urgency(name: str) -> tuple[bool, float]:
            account, last = self._accounts[name], self._pool.teams.accounts.get(name)
            is_being_paid = last is not None and last.holding > last.entitlement
            # Where firm pods leave too little for all, teams would otherwise swap at each decision.
            head_start = (last.holding - pinned.get(name, 0)) if last and is_short else 0
            lag = account.lag + head_start * LEAST_TIME_OWED
            return not is_being_paid, -lag / (account.entitlement or 1)

        floors = {name: pinned.get(name, 0) for name in sorted(self._teams, key=urgency)}
        owed = {
            name: self._accounts[name].entitlement
            for name in floors
            if self._accounts[name].owed_since is not None and name in self._least
        }
        room = self._slots - sum(floors.values())
        for targets, in_part in (
            (self._guarantees, True),
            ({name: math.floor(share) for name, share in owed.items()}, True),
            ({name: max(math.ceil(owed[name]), self._least[name]) for name in owed}, False),
        ):
            for name, target in targets.items():
                more = min(target, self._wanted[name]) - floors[name]
                more = min(more, room) if in_part else more
                if 0 < more <= room and floors[name] + more >= self._least.get(name, math.inf):
                    floors[name], room = floors[name] + more, room - more
        return floors

    def _limit_protection(self) -> None:
        """A job's word that it is saving its result, its hold and its turn under maxWait count only
        in room that is no other team's floor."""
        competing = self._claims(self._special)
        for at, each, claim in (job for job in competing if job[2].must_run):
            bounds = each.bounds
            firm = bounds.own_minimum * bounds.pins * claim.slots_per_replica
            if not self._reserve.take(each.team, _least_slots(claim) - firm):
                minimum = bounds.own_minimum
                self.demands[at] = each._replace(
                    claim=claim._replace(minimum=minimum, must_run=bounds.pins),
                    bounds=bounds._replace(
                        minimum=minimum, keeps_minimum=bounds.pins, held_by=None
                    ),
                )
        for at in (at for at, each, _ in competing if each.wait.starving):
            each = self.demands[at]
            if each.claim and not self._reserve.allows(each.team, _least_slots(each.claim)):
                self.demands[at] = each._replace(wait=Wait())


def _least_slots(claim: Claim) -> int:
    return claim.minimum * claim.slots_per_replica
