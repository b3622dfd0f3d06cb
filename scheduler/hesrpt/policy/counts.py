"""Choose the counts of the most total value, without listing every count of every job."""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import NamedTuple, TypeAlias

import numpy as np

from hesrpt.model.speedup import Floats
from hesrpt.policy.contenders import Contender
from hesrpt.policy.knapsack import Options, pack
from hesrpt.policy.menu import HEAD, Entries, Ints

Valuation: TypeAlias = Callable[[Ints, Ints, Floats], Floats]
"""The value of each option, from how many options each job has, and all their counts and speeds."""

# Two or three rounds are usual. This only bounds a choice that goes back and forth.
_MAX_REFINEMENTS = 12


class Choice(NamedTuple):
    """Each job's count, and the options that it was chosen from, with the count of each."""

    counts: list[int]
    options: Options
    offered: Ints

    def among(self, jobs: Ints, slots: int) -> Ints:
        """The counts of those jobs, in rising order, if they share only so many slots."""
        starts, owners, widths, values = self.options
        is_asked = np.zeros(len(starts), dtype=np.bool_)
        is_asked[jobs] = True
        slots = max(slots, int(widths[starts[jobs]].sum()))
        rows = (is_asked[owners] & (widths <= slots)).nonzero()[0]
        firsts, renumbered = rows.searchsorted(starts[jobs]), jobs.searchsorted(owners[rows])
        chosen = pack(Options(firsts, renumbered, widths[rows], values[rows]), slots)
        return self.offered[rows[chosen]]


def best_counts(jobs: Sequence[Contender], slots: int, valuation: Valuation) -> list[int]:
    return best_choice(jobs, slots, valuation).counts


def best_choice(jobs: Sequence[Contender], slots: int, valuation: Valuation) -> Choice:
    """A job with a long menu first offers a sample of its counts. The counts around the one chosen
    are then added, and the choice is made again, until no job's choice is at an edge."""
    widths = np.array([job.menu.width for job in jobs])
    offers = [_first_offer(job) for job in jobs]
    filled_in = {index: range(8) for index, job in enumerate(jobs) if job.menu.length > HEAD}
    for _ in range(_MAX_REFINEMENTS - 1):
        choice = _choose(offers, widths, slots, valuation)
        settled = True
        for index, window in filled_in.items():
            menu = jobs[index].menu
            position = (min(choice.counts[index], menu.peak) - menu.minimum) // menu.step
            neighbours = max(position - 1, 0), min(position + 1, menu.length - 1)
            if position >= 0 and not all(each in window for each in neighbours):
                reach = position // 3 + 4
                filled_in[index] = window = range(position - reach, position + reach)
                offers[index].append(menu.entries(window.start, window.stop))
                settled = False
        if settled:
            return choice
        del choice  # Its options are large, and the next round makes its own.
    return _choose(offers, widths, slots, valuation)


def _first_offer(job: Contender) -> list[Entries]:
    menu, current = job.menu, job.claim.current
    offer = [menu.ladder if job.floor else menu.ladder_from_zero]
    if (current > menu.peak or menu.length > HEAD) and menu.allows(current):
        offer.append(Entries(np.array([current]), np.array([menu.speedup(current)])))
    return offer


def _choose(offers: list[list[Entries]], widths: Ints, slots: int, valuation: Valuation) -> Choice:
    all_counts, all_speeds = zip(*chain.from_iterable(offers), strict=True)
    parts = np.array(list(map(len, offers)))
    lengths = np.add.reduceat(list(map(len, all_counts)), np.add.accumulate(parts) - parts)
    counts, speeds = np.concatenate(all_counts), np.concatenate(all_speeds)
    jobs = np.arange(len(offers)).repeat(lengths)
    starts = np.add.accumulate(lengths) - lengths
    options = Options(starts, jobs, counts * widths[jobs], valuation(lengths, counts, speeds))
    return Choice(counts[pack(options, slots)].tolist(), options, counts)
