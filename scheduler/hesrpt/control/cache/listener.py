"""The hooks through which statuses, metrics and the log follow the cycle."""

from hesrpt.control.cache.job import TrackedJob
from hesrpt.control.cache.pool import TrackedPool


class Listener:
    """Hears what the cycle does. Override what you care about."""

    def arrived(self, pool: TrackedPool, job: TrackedJob) -> None: ...

    def changed(self, pool: TrackedPool, job: TrackedJob) -> None:
        """Something that the job's status rests on may have changed."""

    def refused(self, pool: TrackedPool, job: TrackedJob) -> None:
        """The job has a new problem that keeps it from being managed."""

    def finished(self, pool: TrackedPool, job: TrackedJob) -> None:
        """Called once for a job, and not again after a restart."""

    def deleted(self, pool: TrackedPool, job: TrackedJob) -> None: ...

    def decided(self, pool: TrackedPool) -> None: ...

    def resized(self, pool: TrackedPool, job: TrackedJob, before: int, after: int) -> None: ...
