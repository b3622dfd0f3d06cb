"""Pick one option for each job, for the most value within the pool's slots.

If each slot cost a rent, every job could choose alone. At the rent at which they would together
take just the pool, most jobs have a clear favourite. An exact search then settles the few that
are nearly torn between options.
"""

from typing import NamedTuple

import numpy as np

from hesrpt.model.speedup import Floats
from hesrpt.policy.menu import Ints

# These bound the time of a decision. Past them the answer is still valid, if a little worse.
_MAX_ROUNDS = 64
_MAX_UNSETTLED = 12
_MAX_ALTERNATIVES = 256
_ROUNDING = 1e-9


class Options(NamedTuple):
    """Every job's options end to end. Job j's begin at `starts[j]`, with its smallest."""

    starts: Ints
    jobs: Ints
    slots: Ints
    values: Floats

    def best_by(self, scores: Floats) -> Ints:
        """Each job's first option of the highest score."""
        highest = np.maximum.reduceat(scores, self.starts)
        hits = (scores == highest[self.jobs]).nonzero()[0]
        firsts: Ints = hits[hits.searchsorted(self.starts)]
        return firsts


def runs_of(firsts: Ints, lengths: Ints) -> tuple[Ints, Ints]:
    """Runs of consecutive numbers, end to end. Returns where each run starts, and the numbers."""
    ends = lengths.cumsum()
    starts = ends - lengths
    return starts, np.arange(ends[-1]) + (firsts - starts).repeat(lengths)


def pack(options: Options, capacity: int) -> Ints:
    """The index of each job's option. The smallest options must fit together."""
    greedy = options.best_by(options.values)
    if options.slots[greedy].sum() <= capacity:
        return greedy
    rent, fitting, excessive = _clearing_rent(options, capacity, greedy)
    chosen = _grant_in_order(options, capacity, fitting, excessive)
    if options.slots[chosen].sum() < capacity:
        chosen = _settle(options, capacity, chosen, rent)
        _hand_out_rest(options, capacity, chosen)
    return chosen


def pack_groups(options: Options, groups: Ints, capacities: Ints) -> Ints:
    """As `pack`, where each job is in one of the `groups`, and each group has its own capacity."""
    numbers = np.bincount(groups).nonzero()[0].tolist()
    if len(numbers) == 1:
        return pack(options, capacities[numbers[0]])
    chosen, group_of_option = options.starts.copy(), groups[options.jobs]
    for number in numbers:
        jobs, rows = (groups == number).nonzero()[0], (group_of_option == number).nonzero()[0]
        starts, owners = rows.searchsorted(options.starts[jobs]), options.jobs[rows]
        own = Options(starts, jobs.searchsorted(owners), options.slots[rows], options.values[rows])
        chosen[jobs] = rows[pack(own, capacities[number])]
    return chosen


def _clearing_rent(options: Options, capacity: int, excessive: Ints) -> tuple[float, Ints, Ints]:
    """The rent at which demand crosses the capacity, and the choices on either side of it."""
    slots, values = options.slots.astype(np.float64), options.values
    fitting = options.starts
    low, high = slots[fitting].sum(), slots[excessive].sum()
    rent = 0.0
    for _ in range(_MAX_ROUNDS):
        # Try the rent at which the two choices are equally good. Unless a third choice, between
        # them in size, is better there, that is the answer.
        rent = (values[excessive] - values[fitting]).sum() / (high - low)
        chosen = options.best_by(values - rent * slots)
        demand = slots[chosen].sum()
        if demand == capacity:
            return rent, chosen, chosen
        if not low < demand < high:
            break
        if demand < capacity:
            fitting, low = chosen, demand
        else:
            excessive, high = chosen, demand
    return rent, fitting, excessive


def _grant_in_order(options: Options, capacity: int, fitting: Ints, excessive: Ints) -> Ints:
    """Jobs that are indifferent at the clearing rent take the larger option while it fits."""
    chosen = fitting.copy()
    spare = capacity - options.slots[fitting].sum()
    for job in (fitting != excessive).nonzero()[0]:
        extra = options.slots[excessive[job]] - options.slots[fitting[job]]
        if 0 < extra <= spare:
            chosen[job] = excessive[job]
            spare -= extra
    return chosen


def _settle(options: Options, capacity: int, chosen: Ints, rent: float) -> Ints:
    """Try to use the spare slots, with every combination of a few jobs' next best options.

    An option's regret is how much worse than the job's choice it is, at that rent.
    """
    spare = capacity - int(options.slots[chosen].sum())
    held = chosen[options.jobs]
    extra = options.slots - options.slots[held]
    gain = options.values - options.values[held]
    regret = rent * extra - gain
    # Filling the spare slots earns at most their rent, so a larger regret can never be made up.
    close = ((regret < rent * spare) & (extra != 0)).nonzero()[0]
    close = close[(regret[close] / np.abs(extra[close])).argsort(kind="stable")[:_MAX_ALTERNATIVES]]
    alternatives: dict[int, list[int]] = {}
    for option, job in zip(close.tolist(), options.jobs[close].tolist(), strict=True):
        if job in alternatives or len(alternatives) < _MAX_UNSETTLED:
            alternatives.setdefault(job, [chosen[job]]).append(option)

    # Each state is a change in slots, with the highest gain that any combination makes for it.
    used, gained = np.zeros(1, dtype=np.int64), np.zeros(1)
    trail, state, regrets, most_regret = [], 0, regret.item, rent * spare
    for job, every in alternatives.items():
        listed = [every[0], *(option for option in every[1:] if regrets(option) <= most_regret)]
        if len(listed) == 1:
            continue
        candidates = np.array(listed)
        used = (extra[candidates][:, None] + used).ravel()
        gained = (gain[candidates][:, None] + gained).ravel()
        kept = (rent * used - gained <= most_regret).nonzero()[0]
        kept = kept[np.lexsort((-gained[kept], used[kept]))]
        record = np.maximum.accumulate(gained[kept])
        kept = kept[np.concatenate(([True], record[1:] > record[:-1]))]
        trail.append((job, listed, kept, len(used) // len(listed)))
        used, gained = used[kept], gained[kept]
        # What the best state so far has gained, any other must also make up.
        state = int(used.searchsorted(spare, side="right")) - 1
        most_regret = min(most_regret, rent * spare * (1 + _ROUNDING) - gained.item(state))

    settled = chosen.copy()
    for job, listed, kept, earlier_states in reversed(trail):
        option, state = divmod(int(kept[state]), earlier_states)
        settled[job] = listed[option]
    return settled


def _hand_out_rest(options: Options, capacity: int, chosen: Ints) -> None:
    """Leave no slot idle that some job would gain from."""
    while spare := capacity - options.slots[chosen].sum():
        held = chosen[options.jobs]
        gain = options.values - options.values[held]
        gain[options.slots - options.slots[held] > spare] = 0.0
        best = gain.argmax()
        if gain[best] <= 0:
            return
        chosen[options.jobs[best]] = best
