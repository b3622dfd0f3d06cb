"""Groups a pool's unfinished jobs into batches, and keeps each batch's prior up to date.

A batch is the alike jobs that came together, such as a sweep or a job array. They share one prior,
which counts the work that each has done without ending. So an untried job does not look shorter
than its running siblings, and does not displace them.

A new prior must be given to every job of its batch. So each piece of news, such as an arrival or an
end, earns a batch credit for a few jobs, and the prior is renewed once that covers the whole batch.
"""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Mapping
from itertools import islice
from typing import Generic, NamedTuple, TypeVar

from hesrpt.inference.history import Record, Run
from hesrpt.inference.patience import first_patience
from hesrpt.inference.pauses import Pauses
from hesrpt.inference.priors import Prior, Priors, Survivors
from hesrpt.model.durations import MINUTE
from hesrpt.model.job import JobSpec

Job = TypeVar("Job")

# A job that comes later than this may well be another experiment, and gets a trial of its own.
_LONGEST_GAP = 10 * MINUTE
# More new families than this at once are a sweep whose names differ, such as lr1-bert and lr2-bert.
_MOST_NEW_FAMILIES = 3
# A prior counts the jobs of only this many other batches, so that a backlog does not slow it.
_BATCHES_SEEN = 16


class Likeness(NamedTuple):
    """All that a job's prior depends on. With `is_exact`, its size is not to be doubted."""

    user: str
    family: str
    size: float | None
    max_replicas: int
    resize_cost: float
    is_exact: bool

    @classmethod
    def of(cls, user: str, family: str, spec: JobSpec, *, is_exact: bool) -> "Likeness":
        size = spec.size if spec.has_size else None
        return cls(user, family, size, spec.max_replicas, spec.resize_cost, is_exact)

    @property
    def size_class(self) -> Hashable:
        """The same for a user's jobs whose sizes lie between the same two powers of two."""
        return self.user, None if self.size is None else math.frexp(self.size)[1]


class Batch(Generic[Job]):
    def __init__(self, likeness: Likeness, spec: JobSpec) -> None:
        self.likeness, self.spec, self.latest_arrival = likeness, spec, -math.inf
        self.jobs: dict[str, Job] = {}
        self.prior: Prior | None = None
        """None until it is first needed, and again once it is out of date."""
        self.reach = 0.0
        """The most work that any of the jobs had done when the prior was made."""
        self.credit, self.departures, self.was_checked = 0.0, 0, False


class Batches(Generic[Job]):
    """One pool's batches, whose jobs are known by their uids. `work_of` gives the work that a job
    has survived by some time, and `credit` is how many jobs each piece of news may reach."""

    def __init__(self, work_of: Callable[[Job, float], float], credit: int) -> None:
        self._work_of, self._credit = work_of, credit
        self._priors, self._updates = Priors(), 0
        self.of_job: dict[str, Batch[Job]] = {}
        # Each user's batches, with the one that has the oldest prior first.
        self._of_user: dict[str, dict[Batch[Job], None]] = {}
        # The batches that differ only in when they came, oldest first.
        self._alike: dict[Likeness, list[Batch[Job]]] = {}
        self._outdated: dict[Batch[Job], None] = {}
        self._size_classes: Counter[Hashable] = Counter()
        self._checks: Counter[str] = Counter()

    def add(self, uid: str, job: Job, likeness: Likeness, spec: JobSpec, arrival: float) -> float:
        """Puts the job in a batch, and returns its `first_patience`."""
        self.remove(uid)
        if self._is_one_of_many_new_families(likeness, arrival):
            likeness = likeness._replace(family="")
        user, alike = likeness.user, self._alike.setdefault(likeness, [])
        if not alike or arrival > alike[-1].latest_arrival + _LONGEST_GAP:
            alike.append(Batch(likeness, spec))
            self._of_user.setdefault(user, {})[alike[-1]] = None
        batch = self.of_job[uid] = alike[-1]
        batch.jobs[uid], batch.latest_arrival = job, max(batch.latest_arrival, arrival)
        ahead = self._size_classes[size_class := likeness.size_class]
        self._size_classes[size_class] += 1
        trust = self._priors.trust_in(user) if spec.has_size else 0.0
        return math.inf if likeness.is_exact else first_patience(trust, self._checks[user], ahead)

    def remove(self, uid: str) -> None:
        if (batch := self.of_job.pop(uid, None)) is None:
            return
        likeness, size_class = batch.likeness, batch.likeness.size_class
        del batch.jobs[uid]
        batch.departures += 1
        # The first few ends say the most about the rest of a batch.
        if batch.prior and batch.prior.belief and batch.departures.bit_count() == 1:
            self._outdated[batch] = None
        self._size_classes[size_class] -= 1
        if not self._size_classes[size_class]:
            del self._size_classes[size_class]
        if not batch.jobs:
            del self._of_user[likeness.user][batch]
            if not self._of_user[likeness.user]:
                del self._of_user[likeness.user]
            self._alike[likeness].remove(batch)
            if not self._alike[likeness]:
                del self._alike[likeness]

    def prior_of(self, batch: Batch[Job], job: Job, now: float, *, has_news: bool) -> Prior:
        """The prior for one of the batch's jobs, which has news if it has just come, or has just
        outlasted a trial."""
        if batch.prior is None:
            batch.prior = self._new_prior(batch, now)
        elif batch.prior.belief and len(batch.jobs) > 1:
            if self._work_of(job, now) > 2 * batch.reach:
                self._outdated[batch] = None
            elif has_news:
                self._give_credit(batch, self._credit)
        return batch.prior

    def likely_size(self, user: str, family: str, spec: JobSpec) -> float:
        """The median size of a job that is not one of the pool's yet."""
        belief = self._priors.of(user, family, spec).belief
        return belief.quantile(0.5) if belief else spec.size

    def note_check(self, batch: Batch[Job]) -> None:
        self._checks[batch.likeness.user] += not batch.was_checked
        batch.was_checked = True

    def learn(self, records: Mapping[str, Record]) -> list[str]:
        """Takes in the pool's history, and returns what `take_outdated` does."""
        users = self._priors.update(records)
        self._updates += bool(users)
        for user in users:
            if not records[user].runs[0].was_accurate:
                del self._checks[user]
        only_confirms = all(_only_confirms(records[user].runs[0]) for user in users)
        # Others' runs matter less and less, so all jobs hear of them only as their number doubles.
        is_for_all = bool(users) and self._updates.bit_count() == 1
        for user in self._of_user if is_for_all else sorted(users):
            credit = math.inf if is_for_all else self._credit
            for batch in self._of_user.get(user, ()):
                is_trusted = batch.prior is not None and batch.prior.belief is None
                if not (only_confirms and is_trusted):
                    self._give_credit(batch, credit)
                if (credit := credit - len(batch.jobs)) <= 0:
                    break
        return self.take_outdated()

    def take_outdated(self) -> list[str]:
        """Returns the uids of the jobs whose priors have gone out of date since the last call."""
        batches, self._outdated = [batch for batch in self._outdated if batch.jobs], {}
        for batch in batches:
            batch.prior, batch.credit = None, 0.0
            in_turn = self._of_user[batch.likeness.user]
            in_turn[batch] = in_turn.pop(batch)
        return [uid for batch in batches for uid in batch.jobs]

    def _is_one_of_many_new_families(self, likeness: Likeness, arrival: float) -> bool:
        user, family = likeness.user, likeness.family
        if not family or likeness in self._alike or self._priors.has_run(user, family):
            return False
        rivals = sum(
            arrival <= batch.latest_arrival + _LONGEST_GAP
            and batch.likeness._replace(family=family) == likeness
            for batch in islice(reversed(self._of_user.get(user, {})), _BATCHES_SEEN)
        )
        return rivals >= _MOST_NEW_FAMILIES

    def _give_credit(self, batch: Batch[Job], jobs: float) -> None:
        batch.credit += jobs
        if batch.credit >= len(batch.jobs):
            self._outdated[batch] = None

    def _new_prior(self, batch: Batch[Job], now: float) -> Prior:
        def works_in(*batches: Batch[Job]) -> list[float]:
            jobs = (job for each in batches for job in each.jobs.values())
            return [work for job in jobs if (work := self._work_of(job, now))]

        likeness, works = batch.likeness, works_in(batch)
        others = [each for each in self._alike[likeness][-_BATCHES_SEEN:] if each is not batch]
        batch.reach = max(works, default=0.0)
        # A lone job's own work is no evidence, since its belief already allows for that.
        survivors = Survivors(works if len(batch.jobs) > 1 else (), works_in(*others))
        prior = self._priors.of(likeness.user, likeness.family, batch.spec, survivors)
        return Prior(speedup=prior.speedup, pauses=prior.pauses) if likeness.is_exact else prior


def _only_confirms(run: Run) -> bool:
    """Whether the run has nothing to teach a job whose declared size is already believed."""
    return run.was_accurate and run.speedup is None and run.pauses == Pauses()
