"""One job in the cycle's cache, shown targets that the test makes up."""

from hesrpt.control.cache.job import TrackedJob
from hesrpt.control.snapshot import JobId, JobView
from hesrpt.model.job import JobSpec
from hesrpt.model.pool import PoolSpec
from hesrpt.model.speedup import PowerLaw


class WatchedJob(TrackedJob):
    def __init__(self, **fields):
        self.spec = JobSpec(1e9, PowerLaw(0.5), **fields)
        super().__init__(JobView(JobId("ns", "job", "uid"), 0, self.spec), 0, 0)

    def see(self, now, target, pod_made_at=0.0, **more):
        view = self.view._replace(spec=self.spec, target=target)
        self.observe(view, PoolSpec(max_wait=float("inf")), now, pod_made_at, **more)
        return self
