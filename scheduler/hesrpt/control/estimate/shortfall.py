"""Notices a job that succeeds although, by its own reports, much of its work was never done."""

from hesrpt.control import settings
from hesrpt.control.estimate.estimator import Estimator
from hesrpt.control.snapshot import Report


def stopped_short_at(estimator: Estimator, report: Report | None, ended_at: float) -> float | None:
    """The job's last report, if that is far below 1 and the work since does not explain the gap.

    Call this before the estimator is stopped. `report` may be newer than the estimator has seen.
    """
    ledger, size = estimator.ledger, estimator.current.size
    last, work_then = estimator.reported, 0.0
    if last is not None:
        work_then = last * size
    if report and estimator.is_new(report):
        last = report.fraction
        # A report of unknown age is credited with all the work since the report before it.
        work_then = ledger.work_at(report.time) if report.time else work_then
    # A single report from the job's first steps says nothing of how fast the job went on.
    if last is None or (last < settings.LEAST_REPORT_JUDGED and not estimator.knows_its_speed):
        return None
    since_then = max(0.0, ledger.work_at(ended_at) - work_then) / size
    likely = last + settings.SPEED_ALLOWANCE * since_then
    return last if likely < settings.NEARLY_DONE else None
