"""The interface between the cycle and a cluster. tests/contract.py tests every backend on it."""

from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple, Protocol

from hesrpt.control.pool_status import PoolStatus
from hesrpt.control.snapshot import JobId, Snapshot
from hesrpt.control.status import JobStatus
from hesrpt.inference.history import JobHistory
from hesrpt.model.reasons import Problem


class Resize(NamedTuple):
    job: JobId
    target_uid: str
    before: int
    after: int
    pool: str = ""
    """For a job that names several pools: where its pods must go. If that is not where they went
    before, the answer must be STALE for as long as any of those pods is left."""


class Verdict(Enum):
    APPLIED = auto()
    STALE = auto()
    """The target is not as the snapshot showed it. Nothing changed, and a newer one will tell."""
    REJECTED = auto()
    """The cluster refused. Nothing changed."""
    UNKNOWN = auto()
    """No answer came, so the write may yet take effect."""


class WriteResult(NamedTuple):
    verdict: Verdict
    detail: str = ""
    time: float = 0.0
    """When the write was answered, for a backend whose writes take time."""
    problem: Problem | None = None
    """What the job's conditions should say of a rejection, if the backend can put it better."""


class Event(NamedTuple):
    job: JobId
    reason: str
    message: str
    warning: bool = False


class UsageNote(NamedTuple):
    """How a job stood at `time`."""

    job: JobId
    pool: str
    status: JobStatus
    time: float
    is_deleted: bool = False
    has_moved: bool = False
    """The job goes on, but no longer in this pool or for this status's team."""


class Backend(Protocol):
    """The least that a backend must offer. It may also have any member of `FullBackend`."""

    def snapshot(self) -> Snapshot:
        """The cluster now. It may lag, but it shows every resize that was answered APPLIED."""

    def resize(self, requests: Sequence[Resize]) -> Sequence[WriteResult]:
        """Set each count, provided that the target still has that uid and the count `before`.

        The requests are independent: one that fails neither raises nor stops the others.
        """

    def store(self, job: JobId, status: JobStatus) -> None:
        """Keep the status with the job. Does not block; the latest status wins in the end."""

    def announce(self, event: Event) -> None:
        """Tell the job's owner. Does not block, and may merge or drop repeats."""


class FullBackend(Backend):
    """Subclass this, and override what your cluster can do."""

    history: JobHistory | None = None
    """The record of past jobs, if the backend keeps it. Otherwise it lasts for one term."""

    def store_pool(self, name: str, status: PoolStatus) -> None:
        """Keep the status with the pool. Does not block."""

    def expire(self, job: JobId) -> None:
        """Delete a job that has ended. Does not block."""

    def note_usage(self, note: UsageNote) -> None:
        """Keep what a job has used where that outlives the job. Does not block."""

    def rent(self, pool: str, nodes: int) -> None:
        """Have that many nodes in a pool whose view is `rented`, and let no node go that has a
        job's pod. Called after every cycle, with or without a change. Does not block."""
