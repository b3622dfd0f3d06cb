"""The jobs that have succeeded lately, by pool and user. docs/estimates.md has the limits."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from itertools import islice
from typing import NamedTuple

from hesrpt.inference.pauses import Pauses
from hesrpt.model.speedup import Speedup

# By then, for its user and its family, a run has faded to under 1% and 6% of the newest's weight.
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
    """As its reports showed it. Kept for a family's last run only, like the pauses."""
    pauses: Pauses = Pauses()


class Record(NamedTuple):
    """One user's runs in one pool, newest first. Nobody else's jobs can change or crowd it."""

    pool: str
    user: str
    runs: tuple[Run, ...] = ()

    def with_run(self, run: Run) -> "Record":
        runs = [run, *self.runs]
        for age, old in enumerate(self.runs, start=1):
            if old.family == run.family:
                speedup, pauses = run.speedup or old.speedup, run.pauses.over(old.pauses)
                runs[0] = run._replace(speedup=speedup, pauses=pauses)
                runs[age] = old._replace(speedup=None, pauses=Pauses())
                break
        kept = runs[:RUNS_OF_A_USER]
        # Older runs stay only for their families, which count in order of their newest run.
        seen = Counter([each.family for each in kept])
        families = set(islice(dict.fromkeys([each.family for each in runs]), MOST_FAMILIES))
        for old in runs[RUNS_OF_A_USER:]:
            if old.family in families and seen[old.family] < RUNS_OF_A_FAMILY:
                seen[old.family] += 1
                kept.append(old)
        return self._replace(runs=tuple(kept))


class JobHistory:
    """`save` is given each record that changes. One with no runs is to be deleted."""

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
        # A leader may have saved the run, and died before it could say that the job had ended.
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
