"""Keeps one job's meter and submitter, and tells when the job has run past its time limit.

A job that is out of time is parked like any other, so that it can save. It ends only once its pods
have gone, and so a rerun finds that save. A job that is winding up cannot be parked, so it ends at
once, and the backend then stops its last pods.
"""

import math

from hesrpt.control.cache.expectations import Expectations
from hesrpt.control.decide.bounds import least_safe
from hesrpt.control.snapshot import JobView, Outcome, TargetView
from hesrpt.control.status import JobStatus
from hesrpt.model.durations import format_duration
from hesrpt.model.reasons import Reason


class UsageTracker:
    def __init__(self, stored: JobStatus, view: JobView) -> None:
        self.meter = stored.meter
        self.submitted_by = (
            stored.submitted_by
            if stored.phase.is_final or stored.submitted_by
            else view.submitted_by
        )
        self.is_out_of_time = False
        self.review_at = math.inf

    def observe(self, now: float, view: JobView, pods: Expectations) -> Outcome | None:
        """For a job that has not ended. Returns its outcome, if its time limit ends it now."""
        # Once a job has had pods, they could have changed the name.
        if not (self.submitted_by and self.meter.since):
            self.submitted_by = view.submitted_by
        spec, target = view.spec, view.target
        self.is_out_of_time, self.review_at = False, math.inf
        if spec is None or target is None:
            # A workload that still consents keeps its pods, so a bad spec does not stop the meter.
            self.meter = self.meter if view.unmanaged else self.meter.after(now)
            return None
        self.meter = self.meter.after(now, _slots_of(target), is_running=target.pods.ready > 0)
        if spec.time_limit is None or (target.draining and not target.is_winding_up):
            return None
        if now < (runs_out_at := self.meter.time_of(spec.time_limit)):
            self.review_at = runs_out_at
            return None
        self.is_out_of_time = True
        has_stragglers = target.is_winding_up and target.replicas > 0
        is_parked = max(target.replicas, pods.held - pods.lingering) <= least_safe(target)
        if not (is_parked or has_stragglers):
            return None
        ran, limit = map(
            format_duration, (round(self.meter.running_seconds_at(now)), spec.time_limit)
        )
        cause = f"{Reason.TIME_LIMIT_EXCEEDED}: it ran for {ran}, with a limit of {limit}"
        if target.replicas and not has_stragglers:
            cause += ", and its workload cannot be scaled to 0, so delete that"
        return Outcome(False, cause=cause)

    def stop(self, time: float) -> None:
        self.meter, self.review_at = self.meter.after(time), math.inf


def _slots_of(target: TargetView) -> int:
    pods, head = target.pods, target.footprint.leader
    of_head = head.slots if head and target.footprint.leader_node >= 0 else 0
    return (pods.placed + pods.terminating) * target.slots_per_replica + of_head
