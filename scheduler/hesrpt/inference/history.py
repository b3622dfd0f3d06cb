"""The jobs that have succeeded lately, from which the sizes of new jobs are guessed.

There is one Record for each pool and user, and on Kubernetes a user is a namespace. A record keeps
the user's latest runs, and some older runs of each family so that a family that runs seldom is not
crowded out. When there are too many records, the one that has been idle longest is dropped.

A job is kept only if all of its work was counted. One that failed, was cancelled, was ended by
`endAtSize`, succeeded with work undone, or was adopted long after it began, teaches nothing.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from itertools import islice
from typing import NamedTuple

from hesrpt.inference.pauses import Pauses
from hesrpt.model.speedup import Speedup

# At these ages a run has under 1% of the newest run's weight for its user, and 6% for its family.
RUNS_OF_A_USER, RUNS_OF_A_FAMILY = 48, 8
MOST_FAMILIES, MOST_RECORDS = 32, 500


class Run(NamedTuple):
    """One job that succeeded. `size` is the work that it really did."""

    uid: str
    finished_at: float
    family: str
    max_replicas: int
    size: float
    declared_size: float | None = None
    was_accurate: bool = False
    speedup: Speedup | None = None
    """The curve that the job's reports showed. Only a family's newest run keeps it, or `pauses`."""
    pauses: Pauses = Pauses()
    size_at_speed_one: float | None = None
    """What a job that named several pools declared, if it did all its work in this one. The other
    sizes are run times in this pool."""


class Record(NamedTuple):
    """One user's runs in one pool, newest first. No other user's jobs can displace them."""

    pool: str
    user: str
    runs: tuple[Run, ...] = ()

    def with_run(self, run: Run) -> "Record":
        """This record with a new run, which inherits any curve or pauses that it did not show."""
        runs = [run, *self.runs]
        for age, old in enumerate(self.runs, start=1):
            if old.family == run.family:
                speedup, pauses = run.speedup or old.speedup, run.pauses.over(old.pauses)
                runs[0] = run._replace(speedup=speedup, pauses=pauses)
                runs[age] = old._replace(speedup=None, pauses=Pauses())
                break
        kept = runs[:RUNS_OF_A_USER]
        # Older runs are kept only for the families that ran most recently, and only a few for each.
        seen = Counter([each.family for each in kept])
        families = set(islice(dict.fromkeys([each.family for each in runs]), MOST_FAMILIES))
        for old in runs[RUNS_OF_A_USER:]:
            if old.family in families and seen[old.family] < RUNS_OF_A_FAMILY:
                seen[old.family] += 1
                kept.append(old)
        return self._replace(runs=tuple(kept))


class JobHistory:
    """`save` is called with each record that changes. A record with no runs is to be deleted."""

    def __init__(
        self, records: Iterable[Record] = (), save: Callable[[Record], None] = lambda _: None
    ) -> None:
        self._save = save
        self._pools: dict[str, dict[str, Record]] = {}
        self.revision = 0
        for record in records:
            if record.runs:
                self._pools.setdefault(record.pool, {})[record.user] = record

    def of_pool(self, pool: str) -> Mapping[str, Record]:
        return self._pools.get(pool, {})

    def add(self, pool: str, user: str, run: Run, *, durable: bool = True) -> None:
        records = self._pools.setdefault(pool, {})
        old = records.get(user) or Record(pool, user)
        # An earlier leader may have saved the run, and died before it marked the job as ended.
        if run.uid in [each.uid for each in old.runs]:
            return
        records[user] = old.with_run(run)
        self.revision += 1
        save = self._save if durable else lambda _: None
        save(records[user])
        while sum(map(len, self._pools.values())) > MOST_RECORDS:
            everyone = (record for each in self._pools.values() for record in each.values())
            idlest = min(everyone, key=lambda record: record.runs[0].finished_at)
            del self._pools[idlest.pool][idlest.user]
            save(idlest._replace(runs=()))
