from hesrpt.control.job import TrackedJob
from hesrpt.control.pool import TrackedPool


class Listener:
    """Hears what the cycle does. Override what you care about."""

    def arrived(self, pool: TrackedPool, job: TrackedJob) -> None: ...

    def refused(self, pool: TrackedPool, job: TrackedJob) -> None:
        """The job has a new problem that keeps it from being managed."""

    def finished(self, pool: TrackedPool, job: TrackedJob) -> None:
        """Called once for a job, and not again after a restart."""

    def decided(self, pool: TrackedPool) -> None: ...

    def resized(self, pool: TrackedPool, job: TrackedJob, before: int, after: int) -> None: ...
