"""The third step of a decision: the counts of most value within the constraints.

If the policy's counts for the whole pool keep every constraint, they stand. Otherwise rounds.py
solves each broken constraint exactly. That is too slow for hundreds of jobs under a hundred
constraints, so among those, replicas are handed out best first (policy/greedy.py): up to the
guarantees, then for the turns, then up to the entitlements, and then in whatever room is left.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import chain
from operator import attrgetter

import numpy as np

from hesrpt.control.decide.constraints import Cause, Constraint, groups_of
from hesrpt.control.decide.placing.layout import Ints
from hesrpt.control.decide.rounds import Rounds
from hesrpt.control.decide.rules import Rules
from hesrpt.control.settings import CHOOSING_ROUNDS, MOST_JOBS_SOLVED_EXACTLY
from hesrpt.policy.counts import Groups
from hesrpt.policy.greedy import Greedy
from hesrpt.policy.shares import PricedShares, Shares

_TERMS = attrgetter("slots_per_replica", "minimum", "maximum", "step", "current", "must_run")


class Chooser:
    """Every array is by claim. A job has at least `kept` whatever happens, is `owed` more if it is
    having its turn, and can have at `most` what its bounds and the size of the pool allow."""

    def __init__(self, rules: Rules, shares: Shares) -> None:
        terms = np.fromiter(chain.from_iterable(map(_TERMS, rules.claims)), np.int64).reshape(-1, 6)
        widths, self.minimums, maximums, self.steps, self.current, must_run = terms.T
        jobs, slots = len(widths), rules.situation.slots
        most = np.minimum(maximums, slots // widths)
        self.most = np.where(most >= self.minimums, most, 0)
        self.owed = self.minimums * must_run
        self.kept = self.minimums * [each.must_run for each in rules.demands[:jobs]]
        self.shares, self.pool = shares, Constraint(Cause.ROOM, np.arange(jobs), widths, slots)
        self.constraints = rules.constraints
        self.ceilings = [each for each in rules.constraints if each.cause >= Cause.TEAM_LIMIT]
        is_large = jobs > MOST_JOBS_SOLVED_EXACTLY and self.most.any()
        self._priced = shares if is_large and isinstance(shares, PricedShares) else None

    def best(self, lacking: Sequence[Constraint] = ()) -> Ints:
        """`lacking` has further ceilings, which a packing has found."""
        counts = np.array(self.shares.counts)
        if self._priced is None:
            constraints = [self.pool, *self.constraints, *lacking]
            return Rounds(self.shares, constraints, self.kept, self.owed, self.most).mended(counts)
        greedy = self._greedy.under(lacking) if lacking else self._greedy
        if (greedy.room_at(counts) < 0).any():
            counts = greedy.climb(greedy.raised(self.kept, self.owed), self.most)
        return self._with_floors(self._priced, greedy, counts)

    def between(self, low: Ints, high: Ints) -> Ints:
        """The best counts from `low` to `high` that keep every ceiling. In a large pool, which may
        get no other search, the teams that are short of their floors come first."""
        if not (high > low).any():
            return low
        if self._priced:
            for floors in self._floors:
                low = self._greedy.climb(low, high, floors)
            return self._greedy.climb(low, high)
        # Otherwise one ceiling's room could go to a job that the next ceiling then shuts out.
        high = high.copy()
        for each in self.ceilings:
            alone = low[each.jobs] + max(each.room_left(low), 0) // np.maximum(each.usage, 1)
            high[each.jobs] = np.minimum(high[each.jobs], alone)
        rounds = Rounds(self.shares, [self.pool, *self.ceilings], low, low, high)
        return rounds.mended(rounds.share_pool())

    def up_to_floors(self, floors: Groups, low: Ints, high: Ints) -> Ints:
        """The best counts from `low` to `high` within those floors, whatever the ceilings are."""
        if self._priced is None:
            return self.shares.within(floors, low, high)
        # No floor is larger than the pool, so twice the pool never binds.
        unbounded = self.pool._replace(amount=2 * self.pool.amount)
        counts = Greedy(self._priced.increments, [unbounded]).climb(low, high, floors)
        return self._priced.with_floors_used(floors, counts, high)

    def filled(self, counts: Ints) -> Ints:
        """A job that was held back for one constraint may have room after another was solved."""
        for _ in range(CHOOSING_ROUNDS if (counts != self.shares.counts).any() else 0):
            high = np.minimum(self.most, counts + self.seats(counts))
            before, counts = counts, self.between(counts, np.maximum(high, counts))
            if (counts == before).all():
                break
        return counts

    def seats(self, counts: Ints) -> Ints:
        """How many more replicas each job alone could have, if any idle slot would do."""
        seats: Ints = max(self.pool.room_left(counts), 0) // self.pool.usage
        return seats

    def of_cause(self, cause: Cause) -> list[Constraint]:
        return [each for each in self.constraints if each.cause is cause]

    @cached_property
    def _greedy(self) -> Greedy:
        assert self._priced is not None
        return Greedy(self._priced.increments, [self.pool, *self.ceilings])

    @cached_property
    def _floors(self) -> list[Groups]:
        levels = map(self.of_cause, (Cause.GUARANTEE, Cause.ENTITLEMENT))
        return [groups_of(floors, len(self.most)) for floors in levels if floors]

    def _with_floors(self, shares: PricedShares, greedy: Greedy, free: Ints) -> Ints:
        """`free` has the best counts with no floors. A team whose floor they meet takes that floor
        from among them, so that a floor which does not bind changes nothing."""
        if all((floors.spare(free) <= 0).all() for floors in self._floors):
            return free
        counts = self.kept
        if not self.of_cause(Cause.GUARANTEE):
            counts = greedy.raised(counts, self.owed)
        for floors in self._floors:
            is_short = (floors.spare(free) > 0)[floors.numbers]
            counts = greedy.climb(counts, np.where(is_short, self.most, free), floors)
            counts = greedy.climb(counts, self.most, floors)
            high = greedy.within_room(counts, self.most, greedy.room_at(counts))
            counts = greedy.raised(counts, shares.with_floors_used(floors, counts, high))
            counts = greedy.raised(counts, self.owed)
        return greedy.climb(counts, self.most)
