"""The third and fourth steps of a decision: choose counts, and pack them onto the nodes.

What does not land becomes one more constraint, and the counts are chosen again. Where sets of nodes
overlap, or cut across teams, that can stop short of what is possible. So the plan ends by trying to
grow single jobs: first those that are owed room, at others' cost, and then any, into what is left.
Each such change is kept only if it lands. Since that search is not exact, a plan that needed it
replaces the standing grants only if it is better than they are.
"""

from collections.abc import Callable
from functools import partial
from operator import attrgetter

import numpy as np

from hesrpt.control.decide.choose import Chooser, groups_of
from hesrpt.control.decide.constraints import Cause, Constraint, room_that_was_lacking
from hesrpt.control.decide.placing.layout import Ints, Layout
from hesrpt.control.decide.placing.packing import Packing
from hesrpt.control.decide.rules import Rules
from hesrpt.control.decide.state import PoolState
from hesrpt.control.settings import CHOOSING_ROUNDS, FITTING_ROUNDS, MOST_PACKINGS, PACKING_BUDGET
from hesrpt.policy.shares import Shares


class Plan:
    """`counts` is by claim. `packing` shows that they land, if the pool's nodes matter."""

    def __init__(self, pool: PoolState, rules: Rules, shares: Shares) -> None:
        self._rules, self._shares, slots = rules, shares, rules.situation.slots
        terms = attrgetter("slots_per_replica", "minimum", "maximum", "step", "current", "must_run")
        columns = np.array(list(map(terms, rules.claims))).T
        widths, self._minimums, maximums, self._steps, self._current, must_run = columns
        jobs, most = len(widths), np.minimum(maximums, slots // widths)
        self._most = np.where(most >= self._minimums, most, 0)
        # A job that is having its turn is owed its minimum. Any other that must run keeps it.
        self._owed = self._minimums * must_run
        kept = self._minimums * [each.must_run for each in rules.demands[:jobs]]
        self._pool = Constraint(Cause.ROOM, np.arange(jobs), widths, slots)
        self._ceilings = [each for each in rules.constraints if each.cause >= Cause.TEAM_LIMIT]
        self._limits = [each for each in rules.constraints if each.cause is Cause.TEAM_LIMIT]
        self._guarantees = [each for each in rules.constraints if each.cause is Cause.GUARANTEE]
        self._fixed = np.array([each.bounds.minimum for each in rules.demands[jobs:]], int)
        self._kept = np.append(kept, self._fixed)
        self._firm = rules.reach.firm if rules.reach else self._kept
        self._packings_left = min(PACKING_BUDGET // jobs, MOST_PACKINGS)
        self.packing: Packing | None = None

        self._pool_state, self.counts = pool, np.array(shares.counts)
        if pool.has_only_settled and self._start_from_standing_grants():
            return

        chooser = Chooser(shares, self._pool, kept, self._owed, self._most)
        chosen = self.counts = chooser.choose(self.counts, rules.constraints)
        if rules.layout:
            self._land(chooser, rules.layout)
            self._give_what_is_owed()
        if chooser.has_lowered or self.counts is not chosen:
            self._use_what_is_left()
        if self.packing and self.counts is not chosen:
            planned, merit = (self.counts, self.packing), self._merit()
            if self._start_from_standing_grants() and self._merit() < merit:
                self.counts, self.packing = planned

    def seats(self) -> Ints:
        """How many more replicas each job alone could have, with no pod moved."""
        by_slots: Ints = max(self._pool.room_left(self.counts), 0) // self._pool.usage
        if not (self.packing and by_slots.any()):
            return by_slots
        layout, jobs = self.packing.layout, self._pool.jobs
        seats = np.array([self.packing.seats(shape).sum() for shape in layout.shapes])
        by_nodes: Ints = seats[layout.shape_of[jobs]] // layout.pods_each[jobs]
        return np.minimum(by_slots, by_nodes)

    def try_count(self, job: int, count: int) -> bool:
        """Raises one job's count, if that costs no other job anything."""
        wish = self.counts.copy()
        wish[job] = count
        return self.packing is None or self._try_harmlessly(False, wish)

    def _held_in_place(self, layout: Layout) -> Ints:
        """If kube-scheduler has not used cleared room as planned, moving the same pods again is no
        more likely to work. So a job that has made way once stays where it is."""
        held, rules, pool = self._kept.copy(), self._rules, self._pool_state
        for job, claim in enumerate(rules.claims) if pool.made_way else ():
            if rules.demands[job].uid in pool.made_way:
                held[job] = max(held[job], layout.round_down(job, claim.current))
        return held

    def _land(self, chooser: Chooser, layout: Layout) -> None:
        for rounds_left in reversed(range(FITTING_ROUNDS + 1)):
            packing = self._best_packing(layout, np.append(self.counts, self._fixed))
            if packing.lands() or not rounds_left or self._packings_left <= 1:
                break
            self.counts = chooser.choose(self.counts, room_that_was_lacking(packing, self.counts))
        self.packing = self._settled(packing)
        if not packing.lands():
            # A hold does not outlast the room for it.
            self._kept = np.maximum(np.minimum(self._kept, self.packing.counts), self._firm)
            self.counts = np.maximum(self.packing.counts, self._kept)[: len(self.counts)]

    def _pack(self, layout: Layout, counts: Ints, held: Ints) -> Packing:
        self._packings_left -= 1
        return Packing(layout, counts, held)

    def _best_packing(self, layout: Layout, counts: Ints) -> Packing:
        held = self._held_in_place(layout)
        packing = self._pack(layout, counts, held)
        if (packing.counts < self._firm).any():
            # Nothing comes before a job that would lose its work.
            packing = self._pack(layout, counts, held := self._firm)
        is_short = packing.shortfalls() > 0
        short = np.unique(layout.shape_of[is_short]).tolist()
        if self._packings_left > 1 and any(map(packing.in_the_way_of, short)):
            # The pods that are in the way may well have other nodes to go to.
            other = self._pack(layout, counts, np.where(is_short, counts, held))
            is_safe = (other.counts >= np.minimum(packing.counts, self._kept)).all()
            if is_safe and other.shortfalls().sum() < packing.shortfalls().sum():
                return other
        return packing

    def _settled(self, packing: Packing) -> Packing:
        """Packed again with only what landed, so that no pod makes way for what did not."""
        while not packing.lands() and self._packings_left > 0:
            packing = self._pack(packing.layout, packing.counts, packing.held)
        return packing

    def _give_what_is_owed(self) -> None:
        # What is owed is tried for even when the budget is spent.
        self._packings_left = max(self._packings_left, 1)
        short = [t for t in self._guarantees if t.room_left(self.counts) >= t.usage.min()]
        if short:
            groups = groups_of(short, len(self.counts))
            self._grow(partial(self._shares.within, groups), self._most, self._insist)
        self._grow(np.maximum, np.minimum(self._owed, self._most), self._insist)

    def _use_what_is_left(self) -> None:
        before, most = self.counts, self._most.copy()
        for _ in range(CHOOSING_ROUNDS):
            if self._pool.room_left(self.counts) <= 0:
                break
            # A job that is being cut may be able to keep pods where no new one would fit.
            high = np.minimum(most, np.maximum(self.counts + self.seats(), self._current))
            wish, counts = self._best_between(self.counts, np.maximum(high, self.counts), rounds=0)
            if self.packing:
                for job in (counts > self.counts).nonzero()[0].tolist():
                    counts[job] = self.packing.grow(job, counts.item(job))
            if (wish == self.counts).all():
                break
            self.counts, most = counts, np.where(counts < wish, counts, most)
        if self.packing is None:
            return
        layout, held, filled = self.packing.layout, self.packing.held, self.counts
        # The moves will pack these counts afresh and in another order, which must work too.
        may_check = (filled > before).any() and self._packings_left > 2
        if may_check and not self._pack(layout, np.append(filled, self._fixed), held).lands():
            self._take(self._pack(layout, np.append(before, self._fixed), held))
            self._grow(self._best_within_ceilings, filled, partial(self._try_harmlessly, False))
        can_start = self._minimums * self._pool.usage <= self._pool.room_left(self.counts)
        if (waiting := can_start & (self.counts == 0)).any():
            most = np.where(waiting, self._most, 0)
            self._grow(self._best_within_ceilings, most, partial(self._try_harmlessly, True))

    def _best_between(self, low: Ints, high: Ints, rounds: int) -> tuple[Ints, Ints]:
        """The best counts in the whole pool, and the same mended to keep every ceiling."""
        chooser = Chooser(self._shares, self._pool, low, low, high)
        wish = chooser.share_pool()
        return wish, chooser.choose(wish, self._ceilings, rounds)

    def _best_within_ceilings(self, low: Ints, high: Ints) -> Ints:
        return self._best_between(low, high, CHOOSING_ROUNDS)[1]

    def _start_from_standing_grants(self) -> bool:
        """Adds to the last decision's counts, if those still land and break no bound."""
        granted, layout, counts = self._pool_state.granted, self._rules.layout, self._current.copy()
        if layout is None:
            return False
        for job, (uid, *_) in enumerate(self._rules.demands[: len(counts)]):
            counts[job] = granted[uid].replicas if uid in granted else counts[job]
        allowed = np.minimum(counts, self._most).tolist()
        standing = np.array([layout.round_down(job, count) for job, count in enumerate(allowed)])
        is_valid = all(each.room_left(standing) >= 0 for each in (self._pool, *self._ceilings))
        if not (is_valid and (standing >= self._kept[: len(standing)]).all()):
            return False
        packing = self._best_packing(layout, np.append(standing, self._fixed))
        if not packing.lands():
            return False
        self.counts, self.packing = standing, packing
        # A cut that is made only because pods have settled would unsettle them, perhaps for ever.
        if not self._pool_state.has_only_settled:
            self._give_what_is_owed()
        self._use_what_is_left()
        return True

    def _merit(self) -> tuple[int, int, int, float]:
        """Guarantees come first, then turns, then entitlements, and then the policy's values."""
        unmet = dict.fromkeys(Cause, 0)
        for each in self._rules.constraints:
            unmet[each.cause] += max(each.room_left(self.counts), 0)
        turns, value = int((self.counts >= self._owed).sum()), self._shares.value_of(self.counts)
        return -unmet[Cause.GUARANTEE], turns, -unmet[Cause.ENTITLEMENT], value

    def _grow(
        self, best: Callable[[Ints, Ints], Ints], most: Ints, attempt: Callable[[Ints], bool]
    ) -> None:
        """Attempts the `best` counts between the present ones and `most`. If they fail together,
        one job's is attempted alone, and if that fails too, the job may ask for only half."""
        most = most.copy()
        while self._packings_left > 0:
            wish = best(self.counts, np.maximum(most, self.counts))
            if not len(growers := (wish > self.counts).nonzero()[0]):
                return
            job, alone = growers[0], self.counts.copy()
            count, alone[job] = alone[job], wish[job]
            if not (attempt(wish) or (len(growers) > 1 and attempt(alone))):
                least = count + self._steps[job] if count else self._minimums[job]
                most[job] = max(least, (count + wish[job]) // 2) if wish[job] > least else count

    def _try_harmlessly(self, may_move_pods: bool, wish: Ints) -> bool:
        """Takes what lands of a wish, if that lowers no job's count."""
        assert self.packing is not None
        packing = self._tried(wish, self.packing.held, is_first=may_move_pods)
        if packing is None or (packing.counts[: len(wish)] < self.counts).any():
            return False
        return self._take(packing)

    def _insist(self, wish: Ints) -> bool:
        """Cuts other jobs for these counts, but not what their own teams are guaranteed. For a
        guarantee, even holds give way if nothing else will do."""
        assert self.packing is not None
        covered, held = self._covered(self.packing.layout), self.packing.held
        tries, is_beyond_guarantee = [np.maximum(held, covered), held], wish > self.counts
        for team in (team for team in self._guarantees if team.room_left(wish) >= 0):
            is_beyond_guarantee[team.jobs] = False
        if (held > (least := self._kept if is_beyond_guarantee.any() else self._firm)).any():
            tries.append(least)
        for held in tries:
            packing = self._tried(wish, held, is_first=True) if self._packings_left > 0 else None
            if packing and self._gives_more_of_what_is_owed(packing.counts[: len(wish)]):
                is_wronged = np.zeros(len(held), dtype=np.bool_)
                for team in self._guarantees:
                    is_wronged[team.jobs] = team.room_left(packing.counts) > team.room_left(covered)
                if not is_wronged.any():
                    return self._take(packing)
                # The next try spares the replicas that should not have been cut.
                if (to_spare := is_wronged & (np.maximum(packing.counts, held) < covered)).any():
                    tries.append(np.where(to_spare, covered, held))
        return False

    def _gives_more_of_what_is_owed(self, counts: Ints) -> bool:
        """To swap one job for a team-mate, or one turn for another, could go on for ever."""
        if (counts >= self._owed).sum() > (self.counts >= self._owed).sum():
            return True
        gain = (counts - self.counts) * self._pool.usage
        by_team = [gain[team.jobs] for team in self._guarantees if (gain[team.jobs] > 0).any()]
        return bool(by_team) and all(each.sum() > 0 for each in by_team)

    def _covered(self, layout: Layout) -> Ints:
        """As much of each job's count as its team's guarantee covers, the largest jobs first."""
        covered, slots = np.zeros_like(self._kept), self.counts * self._pool.usage
        for team in self._guarantees:
            room = team.amount
            for job in sorted(team.jobs.tolist(), key=slots.item, reverse=True):
                width = self._pool.usage[job]
                covered[job] = layout.round_down(job, min(self.counts[job], room // width))
                room -= covered[job] * width
        return covered

    def _tried(self, wish: Ints, held: Ints, *, is_first: bool = False) -> Packing | None:
        """What lands of a wish, if any job gains. `is_first` lets those move any other pod."""
        assert self.packing is not None
        counts, growers = np.append(wish, self._fixed), (wish > self.counts).nonzero()[0]
        if is_first:
            held = held.copy()
            held[growers] = wish[growers]
        packing = self._settled(self._pack(self.packing.layout, counts, held))
        landed = packing.counts
        for limit in (self._pool, *self._limits):
            if limit.room_left(landed) < min(0, limit.room_left(self.counts)):
                return None
        has_gained = (landed[growers] > self.counts[growers]).any()
        return packing if has_gained and (landed >= np.minimum(held, self._kept)).all() else None

    def _take(self, packing: Packing) -> bool:
        self.counts, self.packing = packing.counts[: len(self.counts)], packing
        return True
