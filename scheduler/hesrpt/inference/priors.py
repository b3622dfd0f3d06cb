"""What history says of a job before the job has reported.

History is read at four levels: the pool, the user, the job's family, and the family's runs that
declared the same as this job. Each level counts its own runs, the newest most, and counts the level
above as one more run. So broad evidence stands in until there is close evidence.

The levels answer two questions: whether a declared size can be trusted and, if it cannot or if
there is none, how the real size is distributed. For a job that declares a size, all sizes are
"relative": each run's real size is divided by the size that the run declared.

Short jobs end first, so finished runs alone would make every job look short. The work that alike
jobs have done without ending is therefore evidence too.

A run declared accurately if its work came within 15% of its size, or within one pause of it. A user
with no runs is doubted only if at least two others in the pool are, and those are half or more of
the users who have runs. Curves and pauses pass only within a family, and never between users.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from enum import StrEnum
from functools import cache, cached_property
from itertools import compress, islice
from operator import attrgetter
from statistics import median
from typing import NamedTuple

import numpy as np

from hesrpt.inference.belief import LOG_MIDDLES, Belief, given_survivors
from hesrpt.inference.history import RUNS_OF_A_FAMILY, RUNS_OF_A_USER, Record, Run
from hesrpt.inference.pauses import Pauses
from hesrpt.model.job import DEFAULT_SIZE, JobSpec
from hesrpt.model.speedup import Floats, Speedup

# Each newer run multiplies a run's weight by these. A family changes faster than its user does.
_POOL_FADING, _USER_FADING, _FAMILY_FADING = 0.995, 0.9, 0.7
# Each run adds a bell of this width around its log size; a narrower one if it declared accurately.
_BUMP, _ACCURATE_BUMP = 0.3, 0.1
# A declared size is taken as exact while it is at least this likely to be accurate.
_TRUSTED = 0.75
# A pool doubts a new user only if this many users have proved inaccurate, so one alone cannot.
_FEWEST_VOTERS = 2
# Jobs of one batch are nearer in size than a user's jobs are. So a sibling that still runs is
# stronger evidence against a size the further that lies below the sibling's work. Rank goes as the
# square of size, so with a lower power the tiniest sizes would still earn every sibling a trial.
_STEEPNESS = 2.0


class Source(StrEnum):
    DECLARATION = "declaration"
    DEFAULT = "default"
    POOL = "pool"
    USER = "user"
    FAMILY = "family"


class Basis(NamedTuple):
    """The closest level that has any runs, for explaining an estimate to the user.

    `typical` is the median size of those runs, relative if the job declares a size.
    """

    source: Source = Source.DECLARATION
    runs: int = 0
    typical: float = 1.0


class Prior(NamedTuple):
    """What to expect of a job. With no `belief`, its declared size is taken as exact."""

    belief: Belief | None = None
    basis: Basis = Basis()
    speedup: Speedup | None = None
    pauses: Pauses = Pauses()


class Survivors(NamedTuple):
    """The work that each unfinished job with the same family and declaration has done."""

    in_batch: Sequence[float] = ()
    in_other_batches: Sequence[float] = ()


_NONE = Survivors()


class _Evidence:
    """The runs of one level, newest first, and their sums with each run's weight faded by age."""

    def __init__(self, runs: Sequence[Run], fading: float, relative: bool) -> None:
        self.runs, self._relative = runs, relative
        self._weights = _weights(fading, len(runs))
        self.weight = sum(self._weights)
        self.accurate = sum(compress(self._weights, map(attrgetter("was_accurate"), runs)))

    @cached_property
    def mass(self) -> Floats:
        scale = 1.0 if self._relative else DEFAULT_SIZE
        logs = np.log([_size_of(run, self._relative) / scale for run in self.runs])
        middles = logs.clip(LOG_MIDDLES[0], LOG_MIDDLES[-1])
        is_close = [self._relative and run.was_accurate for run in self.runs]
        widths = np.where(is_close, _ACCURATE_BUMP, _BUMP)
        return np.asarray(np.array(self._weights) @ _bell(middles[:, None], widths[:, None]))

    def over(self, broader: Floats) -> Floats:
        """This level's distribution, in which the broader level's counts as one more run."""
        return (self.mass + broader) / (self.weight + 1) if self.runs else broader


@cache
def _weights(fading: float, runs: int) -> Sequence[float]:
    return [fading**age for age in range(runs)]


class _User:
    def __init__(self, record: Record) -> None:
        self.record = record
        self._evidence: dict[tuple[bool, float], _Evidence] = {}

    def evidence(self, relative: bool, fading: float = _USER_FADING) -> _Evidence:
        if (relative, fading) not in self._evidence:
            runs = _comparable(self.record.runs, relative)[:RUNS_OF_A_USER]
            self._evidence[relative, fading] = _Evidence(runs, fading, relative)
        return self._evidence[relative, fading]

    def vote(self, relative: bool) -> Floats:
        evidence = self.evidence(relative, _POOL_FADING)
        return evidence.mass / (evidence.weight + 1)


def _bell(middle: float | Floats, width: float | Floats) -> Floats:
    shape = np.exp(-0.5 * ((LOG_MIDDLES - middle) / width) ** 2)
    return np.asarray(shape / shape.sum(axis=-1, keepdims=True))


_LEAST_MASS = 1e-30
# A thin, heavy tail, so that no job can outlive its belief.
_TAIL = 1e-3 * _bell(0, 1).cumsum() * np.exp(-np.abs(LOG_MIDDLES)) + _LEAST_MASS
# First guesses, for when there is no history. A declared size that is in doubt is usually a time
# limit: either fairly close, or a round figure far above a job that may end at once.
_FIRST_OF_DECLARED = (_bell(math.log(0.5), 1.0) + _bell(math.log(0.02), 1.5)) / 2
# With no declared size, two thirds of jobs take from five minutes to twelve hours on one replica.
_FIRST_OF_UNDECLARED = _bell(0.0, 2.5)


class Priors:
    """Makes the Prior of any job in one pool, and caches what each user's record shows."""

    def __init__(self) -> None:
        self._users: dict[str, _User] = {}
        self._votes: dict[bool, tuple[Floats, int]] = {}
        self._pool_trust = 1.0

    def update(self, records: Mapping[str, Record]) -> set[str]:
        """Returns the users whose records have changed."""
        known = self._users
        changed = {u for u in records if u not in known or known[u].record is not records[u]}
        if changed or len(known) != len(records):
            self._users = {u: _User(records[u]) if u in changed else known[u] for u in records}
            self._votes, self._pool_trust = {}, self._vote_on_trust()
        return changed

    def of(self, user: str, family: str, spec: JobSpec, survivors: Survivors = _NONE) -> Prior:
        owner, relative = self._users.get(user) or _User(Record("", user)), spec.has_size
        kin: Sequence[Run] = [run for run in owner.record.runs if run.family == family]
        prior = Prior(speedup=kin[0].speedup, pauses=kin[0].pauses) if kin else Prior()
        kin = _comparable(kin, relative)
        twins = list(islice(_declared_the_same(kin, spec), RUNS_OF_A_FAMILY))
        # Jobs with no family are only known to be alike if they declared the same.
        kin = kin[:RUNS_OF_A_FAMILY] if family else []
        if kin == twins:
            # The same runs must not count at two levels.
            kin = []
        own = owner.evidence(relative)
        of_kin, of_twins = (_Evidence(runs, _FAMILY_FADING, relative) for runs in (kin, twins))
        if relative and self._trust_after(own, of_kin, of_twins) >= _TRUSTED:
            return prior
        scale = spec.size if relative else DEFAULT_SIZE
        in_batch, earlier = ([work / scale for work in works] for works in survivors)
        mass = of_kin.over(own.over(self._pool_level(relative, owner))) + _TAIL
        # One survivor alone does not show that the jobs of a batch are near in size.
        mass = of_twins.over(given_survivors(mass, sorted(in_batch)[:-1], 1.0, _STEEPNESS))
        mass = given_survivors(mass, in_batch + earlier, of_twins.weight + 1)
        belief = Belief(mass + _LEAST_MASS, scale, spec.resize_cost)
        closest = [(Source.FAMILY, twins or kin), (Source.USER, own.runs)]
        return prior._replace(belief=belief, basis=self._basis(closest, relative))

    def has_run(self, user: str, family: str) -> bool:
        owner = self._users.get(user)
        return owner is not None and any(run.family == family for run in owner.record.runs)

    def trust_in(self, user: str) -> float:
        """The chance that the user's next declared size is accurate."""
        owner = self._users.get(user)
        return self._trust_after(owner.evidence(True)) if owner else self._pool_trust

    def _trust_after(self, *levels: _Evidence) -> float:
        trust = self._pool_trust
        for level in levels:
            trust = (level.accurate + trust) / (level.weight + 1)
        return trust

    def _pool_level(self, relative: bool, owner: _User) -> Floats:
        """The pool's distribution of sizes. Each user has at most one vote, however many runs."""
        if relative not in self._votes:
            users = [user for user in self._users.values() if user.evidence(relative).runs]
            votes = [user.vote(relative) for user in users]
            self._votes[relative] = (sum(votes, np.zeros_like(LOG_MIDDLES)), len(votes))
        votes_mass, voters = self._votes[relative]
        # A user's first run counts at the closer levels. Counted here too, it would leave hardly
        # any doubt, so the user's own vote comes in only as runs are added.
        if own_runs := len(owner.evidence(relative).runs):
            votes_mass = np.maximum(votes_mass - owner.vote(relative) / own_runs, 0.0)
        # The first guess weighs about as much as one other user. It fades with more users, and with
        # this user's own runs.
        first = _FIRST_OF_DECLARED if relative else _FIRST_OF_UNDECLARED
        mass = votes_mass + first / (max(voters, 1) + own_runs)
        return np.asarray(mass / mass.sum())

    def _vote_on_trust(self) -> float:
        votes = [vote for user in self._users.values() if (vote := user.evidence(True)).runs]
        doubters = sum(vote.accurate < _TRUSTED * vote.weight for vote in votes)
        return 0.0 if doubters >= max(_FEWEST_VOTERS, len(votes) / 2) else 1.0

    def _basis(self, closest: Sequence[tuple[Source, Sequence[Run]]], relative: bool) -> Basis:
        for source, runs in closest:
            if runs:
                return Basis(source, len(runs), median(_size_of(run, relative) for run in runs))
        anyone = any(user.evidence(relative).runs for user in self._users.values())
        return Basis(Source.POOL if anyone else Source.DEFAULT)


def _comparable(runs: Sequence[Run], relative: bool) -> Sequence[Run]:
    return [run for run in runs if run.declared_size] if relative else runs


def _declared_the_same(runs: Sequence[Run], spec: JobSpec) -> Iterator[Run]:
    size, widest = spec.size if spec.has_size else None, spec.max_replicas
    return (run for run in runs if size in (None, run.declared_size) and run.max_replicas == widest)


def _size_of(run: Run, relative: bool) -> float:
    return run.size / run.declared_size if relative and run.declared_size else run.size
