"""Recognises a status that was restored from a backup, and carries its work over.

A restored MalleableJob has a new uid. The operator stores the job's uid in every status, so a
status with another uid has come from a backup. The workload's uid is new too, so the restored
status is freed from its old target.
"""

from dataclasses import replace

from hesrpt.backends.kube.client.resources import Json
from hesrpt.control.estimate.ledger import Ledger
from hesrpt.control.status import JobStatus

JOB_UID = "jobUID"
# The operator's clock dates the conditions, and the API server's dates the object.
_CLOCK_SKEW = 60.0


def is_restored(stored: Json, status: JobStatus, uid: str, created_at: float) -> bool:
    if JOB_UID in stored:
        return bool(stored[JOB_UID] != uid)
    # Version 0.1.0 stored no uid, but a condition that is older than the object shows a restore.
    return any(0 < each.since < created_at - _CLOCK_SKEW for each in status.conditions)


def carried_over(status: JobStatus) -> JobStatus:
    """The status, for whichever target consents now. Nothing tells when the backup was taken, so
    the job's work stands where it was last written."""
    ledger = Ledger(status.ledger.work, status.ledger.since)
    losses = status.losses._replace(run=None)
    return replace(
        status,
        target_uid=None,
        ledger=ledger,
        ready_replicas=0,
        running_since=None,
        losses=losses,
        meter=status.meter.after(status.meter.since),
    )
