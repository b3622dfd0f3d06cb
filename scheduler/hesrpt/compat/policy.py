"""Released classes and functions of the policy, which a PriceList and a FullSituation replaced."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hesrpt.policy.claims import Allocation, Backlog, Situation
from hesrpt.policy.contenders import Contender
from hesrpt.policy.counts import PriceList, Valuation
from hesrpt.policy.knapsack import Options, pack
from hesrpt.policy.menu import Ints


class SituationWithBacklog(Situation):
    backlog: Backlog | None = None

    @classmethod
    def of(cls, situation: Situation, backlog: Backlog | None) -> "SituationWithBacklog":
        made = cls(*situation)
        made.backlog = backlog
        return made


class PricedAllocation(Allocation):
    positions: list[int]
    among: Callable[[Ints, int], Ints]


class Choice(NamedTuple):
    counts: list[int]
    options: Options
    offered: Ints

    def among(self, jobs: Ints, slots: int) -> Ints:
        """The counts of those jobs, in rising order, if they share only so many slots."""
        starts, owners, widths, values = self.options
        slots = max(slots, int(widths[starts[jobs]].sum()))
        rows = (np.isin(owners, jobs) & (widths <= slots)).nonzero()[0]
        firsts, renumbered = rows.searchsorted(starts[jobs]), jobs.searchsorted(owners[rows])
        chosen = pack(Options(firsts, renumbered, widths[rows], values[rows]), slots)
        return self.offered[rows[chosen]]


def best_choice(jobs: Sequence[Contender], slots: int, valuation: Valuation) -> Choice:
    prices = PriceList(jobs, valuation)
    counts, options = prices.best(slots).tolist(), prices.options()
    widths = np.array([job.menu.width for job in jobs])
    return Choice(counts, options, options.slots // widths[options.jobs])
