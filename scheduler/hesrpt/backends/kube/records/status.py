"""A JobStatus as it is stored in a MalleableJob, and back.

This is a stored format: a field may be added, but none may be removed or change its meaning.
"""

from typing import Annotated, Any

from pydantic import Field

from hesrpt.backends.kube.client.resources import Json
from hesrpt.backends.kube.client.times import format_micro_time, format_time
from hesrpt.backends.kube.records.fields import Amount, Positive, Size, Time, without_nulls
from hesrpt.backends.kube.records.losses import LostWork, write_losses
from hesrpt.control.estimate.ledger import Ledger, Unmeasured
from hesrpt.control.estimate.meter import Meter
from hesrpt.control.status import Condition, JobStatus, Outlook, Phase, Route
from hesrpt.inference.learning import Learned
from hesrpt.inference.measuring import Measurement
from hesrpt.inference.pauses import Pauses
from hesrpt.model.manifest import Fields, parse_speedup, speedup_manifest, validated
from hesrpt.model.speedup import MAX_REPLICAS, Speedup
from hesrpt.policy.arrivals import Arrivals

_Count = Annotated[int, Field(ge=0)]


class _Ledger(Fields):
    work_seconds: Amount = 0.0
    time: Time = 0.0
    rate: Amount = 0.0
    reported_progress: float | None = Field(None, ge=0, le=1)
    reported_time: Time | None = None
    report_gap_seconds: Amount = 0.0
    unmeasured_progress: Amount = 0.0
    unmeasured_work_seconds: Amount = 0.0
    waiting_since: Time | None = None
    running_since: Time | None = None
    completed_shards: float | None = Field(None, ge=0, le=1)
    adopted_late: bool = False
    pinned_replicas: int | None = Field(None, ge=0)
    resize_time: Time | None = None


class _Meter(Fields):
    time: Time = 0.0
    slots: _Count = 0
    running: bool = False


class _Measurement(Fields):
    replicas: int = Field(ge=1, le=MAX_REPLICAS)
    rate: Positive
    precision: Positive


class _Estimate(Fields):
    size_seconds: Size
    speedup: dict[str, Any]
    measurements: list[_Measurement] = Field(default_factory=list)

    def build(self) -> Learned:
        measurements = tuple(Measurement(**each.model_dump()) for each in self.measurements)
        return Learned(self.size_seconds, parse_speedup(self.speedup), measurements)


class _Declared(_Estimate):
    size_is_default: bool = False


class _Pauses(Fields):
    grow_seconds: Amount | None = None
    shrink_seconds: Amount | None = None


class _Range(Fields):
    earliest: Time
    latest: Time


class _NextResize(Fields):
    time: Time
    replicas: _Count


class _Arrivals(Fields):
    first_time: Time
    latest_time: Time
    bursts: int = Field(ge=1)

    def build(self) -> Arrivals:
        return Arrivals(self.first_time, self.latest_time, self.bursts)


class _Condition(Fields):
    type: str
    status: str
    reason: str = ""
    message: str = ""
    last_transition_time: Time = 0.0


class _Routing(Fields):
    speed: Positive = 1.0
    message: str = ""
    handicap: Positive = 1.0
    speed_is_guessed: bool = False
    worked_elsewhere: bool = False
    move_time: Time | None = None
    obstacles: list[str] = Field(default_factory=list)

    def build(self, pool: str) -> Route:
        flags = (self.speed_is_guessed, self.worked_elsewhere)
        obstacles = tuple(self.obstacles)
        return Route(
            pool, self.speed, self.message, self.handicap, *flags, self.move_time, obstacles
        )


class _Status(Fields):
    phase: Phase = Field(Phase.PENDING, strict=False)
    observed_generation: _Count = 0
    target_uid: str | None = Field(None, alias="targetUID")
    replicas: _Count = 0
    desired_replicas: _Count = 0
    ready_replicas: _Count = 0
    share: Amount = 0.0
    progress: Amount = 0.0
    slowdown: Amount | None = None
    rounded_slowdown: Amount | None = None
    resizes: _Count = 0
    start_time: Time | None = None
    team: str = ""
    finish_time: Time | None = None
    failure_message: str = ""
    estimated_finish_time: Time | None = None
    next_resize: _NextResize | None = None
    ledger: _Ledger = Field(default_factory=lambda: _Ledger.model_validate({}))
    estimated_finish_range: _Range | None = None
    estimate_basis: str = ""
    pauses: _Pauses | None = None
    lost_work: LostWork = Field(default_factory=lambda: LostWork.model_validate({}))
    declared: _Declared | None = None
    learned: _Estimate | None = None
    pool_arrivals: _Arrivals | None = None
    conditions: list[_Condition] = Field(default_factory=list)
    pool: str = ""
    routing: _Routing | None = None
    submitted_by: str = ""
    first_run_time: Time | None = None
    slot_seconds: Amount = 0.0
    running_seconds: Amount = 0.0
    meter: _Meter | None = None

    def build_meter(self) -> Meter:
        rate = self.meter or _Meter.model_validate({})
        readings = (self.slot_seconds, self.running_seconds, rate.time)
        return Meter(*readings, rate.slots, rate.running, self.first_run_time)


def read_status(stored: object) -> JobStatus:
    """Raises InputError, naming the field, for a status that this operator cannot have written."""
    status = validated(_Status, stored, "status")
    ledger, resize, outlook = status.ledger, status.next_resize, None
    if status.estimated_finish_time is not None:
        change = (resize.time, resize.replicas) if resize else None
        outlook = Outlook(status.estimated_finish_time, change)
    pauses, doubt = status.pauses, status.estimated_finish_range
    return JobStatus(
        phase=status.phase,
        observed_generation=status.observed_generation,
        target_uid=status.target_uid,
        replicas=status.replicas,
        desired_replicas=status.desired_replicas,
        ready_replicas=status.ready_replicas,
        share=status.share,
        progress=status.progress,
        slowdown=status.slowdown,
        resizes=status.resizes,
        ledger=Ledger(ledger.work_seconds, ledger.time, ledger.rate, status.ready_replicas),
        reported=ledger.reported_progress,
        declared=status.declared.build()[:2] if status.declared else None,
        learned=status.learned.build() if status.learned else None,
        waiting_since=ledger.waiting_since,
        running_since=ledger.running_since,
        finish_time=status.finish_time,
        outlook=outlook,
        conditions=tuple(
            Condition(c.type, c.status == "True", c.reason, c.message, c.last_transition_time)
            for c in status.conditions
        ),
        reported_at=ledger.reported_time,
        report_gap=ledger.report_gap_seconds,
        unmeasured=Unmeasured(ledger.unmeasured_progress, ledger.unmeasured_work_seconds),
        cause=status.failure_message,
        arrivals=status.pool_arrivals.build() if status.pool_arrivals else None,
        has_size=not (status.declared and status.declared.size_is_default),
        pauses=Pauses(pauses.grow_seconds, pauses.shrink_seconds) if pauses else Pauses(),
        completed=ledger.completed_shards,
        adopted_late=ledger.adopted_late,
        finish_range=(doubt.earliest, doubt.latest) if doubt else None,
        basis=status.estimate_basis,
        start_time=status.start_time,
        team=status.team,
        pinned_replicas=ledger.pinned_replicas,
        losses=status.lost_work.build(),
        resized_at=ledger.resize_time,
        rounded_slowdown=status.rounded_slowdown,
        route=status.routing.build(status.pool) if status.routing and status.pool else None,
        meter=status.build_meter(),
        submitted_by=status.submitted_by,
    )


def write_status(status: JobStatus) -> Json:
    finish, resize = status.outlook or (None, None)
    ledger = {
        "workSeconds": status.ledger.work,
        "time": format_micro_time(status.ledger.since),
        "rate": status.ledger.rate,
        "reportedProgress": status.reported,
        "reportedTime": _precisely(status.reported_at),
        "reportGapSeconds": status.report_gap or None,
        "unmeasuredProgress": status.unmeasured.fraction or None,
        "unmeasuredWorkSeconds": status.unmeasured.work or None,
        "waitingSince": _precisely(status.waiting_since),
        "runningSince": _precisely(status.running_since),
        "completedShards": status.completed,
        "adoptedLate": status.adopted_late or None,
        "pinnedReplicas": status.pinned_replicas,
        "resizeTime": _precisely(status.resized_at),
    }
    default = {} if status.has_size else {"sizeIsDefault": True}
    pauses = {"growSeconds": status.pauses.grow, "shrinkSeconds": status.pauses.shrink}
    return without_nulls(
        {
            "phase": status.phase.value,
            "observedGeneration": status.observed_generation,
            "targetUID": status.target_uid,
            "replicas": status.replicas,
            "desiredReplicas": status.desired_replicas,
            "readyReplicas": status.ready_replicas,
            "share": status.share,
            "progress": status.progress,
            "slowdown": status.slowdown,
            "roundedSlowdown": status.rounded_slowdown,
            "resizes": status.resizes,
            "startTime": _precisely(status.start_time),
            "team": status.team or None,
            "pool": status.route and status.route.pool,
            "routing": status.route and _write_route(status.route),
            "finishTime": _precisely(status.finish_time),
            "failureMessage": status.cause or None,
            "estimatedFinishTime": None if finish is None else format_time(finish),
            "estimatedFinishRange": status.finish_range and _write_range(*status.finish_range),
            "estimateBasis": status.basis or None,
            "pauses": without_nulls(pauses) or None,
            "lostWork": write_losses(status.losses) or None,
            "nextResize": resize and {"time": format_time(resize[0]), "replicas": resize[1]},
            "ledger": without_nulls(ledger),
            "declared": status.declared and _write_estimate(*status.declared) | default,
            "learned": status.learned and _write_estimate(*status.learned),
            "poolArrivals": status.arrivals and _write_arrivals(status.arrivals),
            "submittedBy": status.submitted_by or None,
            **_write_meter(status.meter),
            "conditions": [_write_condition(each, status) for each in status.conditions],
        }
    )


def _write_estimate(
    size: float, speedup: Speedup, measurements: tuple[Measurement, ...] = ()
) -> Json:
    return without_nulls(
        {
            "sizeSeconds": size,
            "speedup": speedup_manifest(speedup),
            "measurements": [each._asdict() for each in measurements] or None,
        }
    )


def _write_meter(meter: Meter) -> Json:
    if not meter.since:
        return {}
    rate = {"time": _precisely(meter.since), "slots": meter.slots, "running": meter.is_running}
    return {
        "firstRunTime": _precisely(meter.first_ran_at),
        "slotSeconds": meter.slot_seconds,
        "runningSeconds": meter.running_seconds,
        "meter": rate,
    }


def _write_route(route: Route) -> Json:
    return without_nulls(
        {
            "speed": route.speed,
            "message": route.why,
            "handicap": route.handicap,
            "speedIsGuessed": route.is_guess or None,
            "workedElsewhere": route.is_split or None,
            "moveTime": _precisely(route.moved_at),
            "obstacles": list(route.obstacles) or None,
        }
    )


def _write_range(earliest: float, latest: float) -> Json:
    return {"earliest": format_time(earliest), "latest": format_time(latest)}


def _write_arrivals(arrivals: Arrivals) -> Json:
    first, latest, bursts = arrivals
    return {"firstTime": _precisely(first), "latestTime": _precisely(latest), "bursts": bursts}


def _write_condition(condition: Condition, status: JobStatus) -> Json:
    return {
        "type": str(condition.type),
        "status": str(condition.holds),
        "reason": str(condition.reason),
        "message": condition.message,
        "lastTransitionTime": format_time(condition.since),
        "observedGeneration": status.observed_generation,
    }


def _precisely(time: float | None) -> str | None:
    return None if time is None else format_micro_time(time)
