"""The conditions of a MalleableJob, and every reason that they give.

docs/troubleshooting.md has an entry for each reason; a test holds the two together.
"""

from enum import StrEnum
from typing import NamedTuple


class ConditionType(StrEnum):
    ACCEPTED = "Accepted"
    ALLOCATED = "Allocated"
    SCALED = "Scaled"
    CONFINED = "Confined"
    WEIGHT_CAPPED = "WeightCapped"
    ESTIMATE_HOLDS = "EstimateHolds"
    FINISHED = "Finished"
    WORK_KEPT = "WorkKept"
    WORK_COMPLETE = "WorkComplete"


class Reason(StrEnum):
    # Accepted: whether the operator can manage the job at all.
    ACCEPTED = "Accepted"
    INVALID_SPEC = "InvalidSpec"
    POOL_MISSING = "PoolMissing"
    POOL_INVALID = "PoolInvalid"
    NAMESPACE_NOT_ALLOWED = "NamespaceNotAllowed"
    UNSUPPORTED_KIND = "UnsupportedKind"
    KIND_UNAVAILABLE = "KindUnavailable"
    TARGET_MISSING = "TargetMissing"
    TARGET_DELETED = "TargetDeleted"
    TARGET_CLAIMED = "TargetClaimed"
    TARGET_SUSPENDED = "TargetSuspended"
    NO_CONSENT = "NoConsent"
    NOT_RESIZABLE = "NotResizable"
    OTHER_SCALER = "OtherScaler"
    SET_ASIDE = "SetAside"

    # Allocated: why the decision is what it is.
    SHARE = "Share"
    AT_MAXIMUM = "AtMaximum"
    BATCH_LIMIT = "BatchLimit"
    MIN_RUN_TIME = "MinRunTime"
    REACHING_CHECKPOINT = "ReachingCheckpoint"
    AT_PEAK = "AtPeak"
    WHOLE_POOL = "WholePool"
    SHARDS_LEFT = "ShardsLeft"
    KEPT_AT_MINIMUM = "KeptAtMinimum"
    MAX_WAIT_TURN = "MaxWaitTurn"
    ROOM_LENT = "RoomLent"
    LEFT_ALONE = "LeftAlone"
    DRAINING = "Draining"
    FINISHING = "Finishing"
    RESIZE_TOO_COSTLY = "ResizeTooCostly"
    OUTRANKED = "Outranked"
    FRAGMENTED = "Fragmented"
    TEAM_AT_LIMIT = "TeamAtLimit"
    ROOM_GUARANTEED = "RoomGuaranteed"
    OTHER_PODS = "OtherPods"
    WAITING_FOR_NODES = "WaitingForNodes"
    NOT_WORTH_RENTING = "NotWorthRenting"
    NO_CAPACITY = "NoCapacity"
    MINIMUM_TOO_LARGE = "MinimumTooLarge"
    SUSPENDED = "Suspended"
    TIME_LIMIT_EXCEEDED = "TimeLimitExceeded"
    DRY_RUN = "DryRun"

    # Scaled: whether the workload has what was decided.
    UP_TO_DATE = "UpToDate"
    WAITING_FOR_ROOM = "WaitingForRoom"
    WAITING_FOR_QUOTA = "WaitingForQuota"
    RESIZING = "Resizing"
    PODS_UNSCHEDULABLE = "PodsUnschedulable"
    PODS_NOT_CREATED = "PodsNotCreated"
    PODS_NOT_READY = "PodsNotReady"
    PODS_CRASHING = "PodsCrashing"
    PODS_LOST = "PodsLost"
    SIDECAR_RUNNING = "SidecarRunning"
    CONTESTED = "Contested"
    WRITE_REJECTED = "WriteRejected"

    # Warnings, whose conditions are present only while they apply.
    CANNOT_LAND = "CannotLand"
    CAN_STRAY = "CanStray"
    DEVICES_UNKNOWN = "DevicesUnknown"
    PODS_LINGERING = "PodsLingering"
    ABOVE_MAX_WEIGHT = "AboveMaxWeight"
    OVERRUN = "Overrun"
    INVALID_PROGRESS = "InvalidProgress"
    INVALID_ANNOTATION = "InvalidAnnotation"
    LOSING_WORK = "LosingWork"
    ENDED_EARLY = "EndedEarly"
    REPORTS_STOPPED = "ReportsStopped"
    REPORTS_REFUSED = "ReportsRefused"
    STATUS_UNREADABLE = "StatusUnreadable"

    # Of a pool.
    TEAMS_OVERLAP = "TeamsOverlap"
    GUARANTEES_TOO_LARGE = "GuaranteesTooLarge"
    MIXED_GPUS = "MixedGPUs"
    NODES_OVERDUE = "NodesOverdue"
    CANNOT_RENT = "CannotRent"

    # Finished.
    SUCCEEDED = "Succeeded"
    FAILED = "Failed"


class Problem(NamedTuple):
    """Something wrong with one job. The message says what to do about it."""

    reason: Reason
    message: str


def set_aside_for(error: BaseException) -> Problem:
    """For a job that has made the operator raise."""
    message = (
        f"Something about this job makes the operator fail ({error!r:.200}), which is a bug to "
        "report. Its replicas are left as they are, and it is tried again when it changes."
    )
    return Problem(Reason.SET_ASIDE, message)
