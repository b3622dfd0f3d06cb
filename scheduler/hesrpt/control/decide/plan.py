"""The fourth step of a decision: pack the chosen counts onto the nodes.

What does not land becomes one more constraint, and the counts are chosen again. Where sets of nodes
overlap, or cut across teams, that can stop short of what is possible. So the plan ends by trying to
grow single jobs: first those that are owed room, at others' cost, and then any, into what is left.
Each such change is kept only if it lands. Since that search is not exact, a plan that needed it
replaces the standing grants only if it is better than they are.

The search has a budget of packings. A pool of several hundred jobs has none to spare: it takes what
landed, fills the idle slots, and searches only if a guarantee or a turn was lost in the packing.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from hesrpt.control.decide.choose import Chooser
from hesrpt.control.decide.constraints import Cause, Constraint, groups_of, room_that_was_lacking
from hesrpt.control.decide.placing.layout import Ints, Mask
from hesrpt.control.decide.placing.packing import Packing
from hesrpt.control.decide.placing.reach import Reach
from hesrpt.control.decide.rules import Rules
from hesrpt.control.decide.state import PoolState
from hesrpt.control.settings import (
    CHOOSING_ROUNDS,
    FITTING_ROUNDS,
    MOST_PACKINGS,
    NEGLIGIBLE_SHARE,
    PACKING_BUDGET,
)


class Plan:
    """`counts` is by claim, and `packing` shows that they land."""

    packing: Packing

    def __init__(self, pool: PoolState, rules: Rules, reach: Reach, chooser: Chooser) -> None:
        self._state, self._rules, self._layout, self._chooser = pool, rules, reach.layout, chooser
        self._pool, self._most, self._owed = chooser.pool, chooser.most, chooser.owed
        self._guarantees = chooser.of_cause(Cause.GUARANTEE)
        jobs = len(rules.claims)
        self._fixed = np.array([each.bounds.minimum for each in rules.demands[jobs:]], int)
        self._kept, self._firm = np.append(chooser.kept, self._fixed), reach.firm
        self._packings_left = min(PACKING_BUDGET // jobs**2, MOST_PACKINGS)
        self._may_search = self._packings_left > 1
        if pool.has_only_settled and self._start_from_standing_grants():
            return
        chosen = self.counts = chooser.best()
        self._land()
        self._improve(may_cut=self._may_search)
        if self._may_search and (self.counts != chosen).any():
            planned, merit = (self.counts, self.packing), self._merit(self.counts)
            if self._start_from_standing_grants() and self._merit(self.counts) < merit:
                self.counts, self.packing = planned
        elif (self.counts < chosen).any() and self._owing(self.counts) < self._owing(chosen):
            self._improve(may_cut=True)

    def seats(self) -> Ints:
        """How many more replicas each job alone could have, with no pod moved."""
        by_slots, layout, jobs = self._chooser.seats(self.counts), self._layout, self._pool.jobs
        if not by_slots.any():
            return by_slots
        seats = np.array([self.packing.seats(shape).sum() for shape in layout.shapes])
        by_nodes: Ints = seats[layout.shape_of[jobs]] // layout.pods_each[jobs]
        return np.minimum(by_slots, by_nodes)

    def try_count(self, job: int, count: int) -> bool:
        """Raises one job's count, if that costs no other job anything."""
        wish = self.counts.copy()
        wish[job] = count
        return self._try_harmlessly(False, wish)

    def _land(self) -> None:
        lacking: list[Constraint] = []
        for rounds_left in reversed(range(FITTING_ROUNDS + 1)):
            packing = self._best_packing(self.counts)
            if packing.lands() or not rounds_left or self._packings_left <= 1:
                break
            lacking += room_that_was_lacking(packing, self.counts)
            self.counts = self._chooser.best(lacking)
        self.packing = self._settled(packing)
        if not packing.lands():
            # A hold does not outlast the room for it.
            self._kept = np.maximum(np.minimum(self._kept, self.packing.counts), self._firm)
            self.counts = np.maximum(self.packing.counts, self._kept)[: len(self.counts)]

    def _pack(self, counts: Ints, held: Ints) -> Packing:
        """`counts` may leave out the jobs that have no claim."""
        self._packings_left -= 1
        counts = np.append(counts[: len(self._most)], self._fixed)
        packing = Packing(self._layout, counts, held)
        while packing.is_provisional and self._may_search:
            packing = Packing(self._layout, counts, held, cleared=packing.keeps)
        return packing

    def _best_packing(self, counts: Ints) -> Packing:
        held, made_way = self._kept.copy(), self._state.made_way
        for job, claim in enumerate(self._rules.claims) if made_way else ():
            # If kube-scheduler has not used cleared room as planned, moving the same pods again is
            # no more likely to work. So a job that has made way once stays where it is.
            if self._rules.demands[job].uid in made_way:
                held[job] = max(held[job], self._layout.round_down(job, claim.current))
        packing = self._pack(counts, held)
        if (packing.counts < self._firm).any():
            # Nothing comes before a job that would lose its work.
            packing = self._pack(counts, held := self._firm)
        is_short = packing.shortfalls() > 0
        short = np.unique(self._layout.shape_of[is_short]).tolist()
        if any(map(packing.in_the_way_of, short)):
            # The pods that are in the way may well have other nodes to go to. In case they do not,
            # and no search will follow, they must not be pods that a guarantee needs.
            is_first = is_short if self._may_search else is_short | self._at_a_guarantee(counts)
            other = self._pack(counts, np.where(is_first, np.append(counts, self._fixed), held))
            is_safe = (other.counts >= np.minimum(packing.counts, self._kept)).all()
            if is_safe and other.shortfalls().sum() < packing.shortfalls().sum():
                return other
        return packing

    def _at_a_guarantee(self, counts: Ints) -> Mask:
        """The jobs of the teams that have no more than they are guaranteed."""
        found = np.zeros(len(self._kept), dtype=np.bool_)
        for team in self._guarantees:
            found[team.jobs] = team.room_left(counts) >= 0
        return found

    def _settled(self, packing: Packing) -> Packing:
        """Packed again with only what landed, so that no pod makes way for what did not."""
        while not packing.lands() and self._packings_left > 0:
            before, packing = packing, self._pack(packing.counts, packing.held)
            if (packing.counts == before.counts).all():
                # What falls short is a fixed count, such as a notebook's, which is never lowered.
                break
        return packing

    def _improve(self, *, may_cut: bool) -> None:
        # A team that has grown into idle slots may have others to spare for a guarantee.
        for _ in range(2 if self._may_search else 1):
            if may_cut:
                self._give_what_is_owed()
            if (before := self.counts).tolist() != self._chooser.shares.counts:
                self._use_what_is_left()
            if (self.counts == before).all() or not self._unmet(Cause.GUARANTEE, self.counts):
                break

    def _give_what_is_owed(self) -> None:
        short = [t for t in self._guarantees if t.room_left(self.counts) >= t.usage.min()]
        turns = np.minimum(self._owed, self._most)
        if short or (turns > self.counts).any():
            self._packings_left = max(self._packings_left, 1)
        if short:
            groups = groups_of(short, len(self.counts))
            self._grow(partial(self._chooser.up_to_floors, groups), self._most, self._insist)
        self._grow(np.maximum, turns, self._insist)

    def _use_what_is_left(self) -> None:
        chooser, before, most = self._chooser, self.counts, self._most
        for rounds in range(CHOOSING_ROUNDS):
            if self._pool.room_left(self.counts) <= rounds * NEGLIGIBLE_SHARE * self._pool.amount:
                break
            # A job that is being cut may be able to keep pods where no new one would fit.
            high = np.minimum(most, np.maximum(self.counts + self.seats(), chooser.current))
            wish = chooser.between(self.counts, np.maximum(high, self.counts))
            if (wish == self.counts).all():
                break
            self.counts = np.maximum(self.counts, self.packing.grow(wish))
            most = np.where(self.counts < wish, self.counts, most)
        held, filled = self.packing.held, self.counts
        # The moves will pack these counts afresh and in another order, which must work too.
        may_check = (filled > before).any() and self._packings_left > 2
        if may_check and not self._pack(filled, held).lands():
            self._take(self._pack(before, held))
            self._grow(chooser.between, filled, partial(self._try_harmlessly, False))
        can_start = (self.counts == 0) & (chooser.minimums <= chooser.seats(self.counts))
        self._grow(chooser.between, self._most * can_start, partial(self._try_harmlessly, True))

    def _start_from_standing_grants(self) -> bool:
        """Adds to the last decision's counts, if those still land and break no bound."""
        granted, chooser, counts = self._state.granted, self._chooser, self._chooser.current.copy()
        for job, (uid, *_) in enumerate(self._rules.demands[: len(counts)]):
            counts[job] = granted[uid].replicas if uid in granted else counts[job]
        allowed = enumerate(np.minimum(counts, self._most).tolist())
        standing = np.array([self._layout.round_down(job, count) for job, count in allowed])
        is_valid = all(each.room_left(standing) >= 0 for each in (self._pool, *chooser.ceilings))
        if not (is_valid and (standing >= self._kept[: len(standing)]).all()):
            return False
        if not (packing := self._best_packing(standing)).lands():
            return False
        self.counts, self.packing = standing, packing
        self._improve(may_cut=self._state.may_cut)
        return True

    def _merit(self, counts: Ints) -> tuple[float, ...]:
        """Guarantees come first, then turns, then entitlements, and then the policy's values.
        A replica that takes its team past its guarantee does not count towards meeting that."""
        unmet, value = self._unmet(Cause.ENTITLEMENT, counts), self._chooser.shares.value_of(counts)
        uncovered = self._unmet(Cause.GUARANTEE, self._covered(counts))
        return -uncovered, *self._owing(counts), -unmet, value

    def _owing(self, counts: Ints) -> tuple[int, int]:
        """Higher the more of the guarantees those counts meet, and then of the turns."""
        return -self._unmet(Cause.GUARANTEE, counts), int((counts >= self._owed).sum())

    def _unmet(self, cause: Cause, counts: Ints) -> int:
        return sum(max(each.room_left(counts), 0) for each in self._chooser.of_cause(cause))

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
                least = count + self._chooser.steps[job] if count else self._chooser.minimums[job]
                most[job] = max(least, (count + wish[job]) // 2) if wish[job] > least else count

    def _try_harmlessly(self, may_move_pods: bool, wish: Ints) -> bool:
        """Takes what lands of a wish, if that lowers no job's count."""
        held = self.packing.held
        while packing := self._tried(wish, held, is_first=may_move_pods):
            before = np.append(self.counts, packing.counts[len(wish) :])
            if (packing.counts >= before).all():
                return self._take(packing)
            # Some pods made way and found no other node. The next try moves others instead.
            to_spare = np.maximum(packing.counts, held) < before
            if not (may_move_pods and to_spare.any() and self._packings_left > 0):
                break
            held = np.where(to_spare, before, held)
        return False

    def _insist(self, wish: Ints) -> bool:
        """Cuts other jobs for these counts, but not what their own teams are guaranteed. For a
        guarantee, even holds give way if nothing else will do."""
        covered, held = self._covered(self.counts), self.packing.held
        tries = [np.maximum(held, covered), held]
        is_beyond_guarantee = (wish > self.counts) & ~self._at_a_guarantee(wish)[: len(wish)]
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

    def _covered(self, counts: Ints) -> Ints:
        """As much of each job's count as its team's guarantee covers, the largest jobs first."""
        covered, slots = np.zeros_like(self._kept), counts * self._pool.usage
        for team in self._guarantees:
            room = team.amount
            for job in sorted(team.jobs.tolist(), key=slots.item, reverse=True):
                width = self._pool.usage[job]
                covered[job] = self._layout.round_down(job, min(counts[job], room // width))
                room -= covered[job] * width
        return covered

    def _tried(self, wish: Ints, held: Ints, *, is_first: bool = False) -> Packing | None:
        """What lands of a wish, if any job gains. `is_first` lets those move any other pod."""
        growers = (wish > self.counts).nonzero()[0]
        if is_first:
            held = held.copy()
            held[growers] = wish[growers]
        packing = self._settled(self._pack(wish, held))
        landed = packing.counts
        limits = (each for each in self._chooser.ceilings if each.cause is not Cause.ROOM)
        for limit in (self._pool, *limits):
            if limit.room_left(landed) < min(0, limit.room_left(self.counts)):
                return None
        has_gained = (landed[growers] > self.counts[growers]).any()
        return packing if has_gained and (landed >= np.minimum(held, self._kept)).all() else None

    def _take(self, packing: Packing) -> bool:
        self.counts, self.packing = packing.counts[: len(self.counts)], packing
        return True
