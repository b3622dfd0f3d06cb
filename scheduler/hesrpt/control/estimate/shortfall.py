"""Notices a job that succeeds although, by its own reports, much of its work was never done."""

from hesrpt.control import settings
from hesrpt.control.estimate.estimator import Estimator
from hesrpt.control.snapshot import Report


def stopped_short_at(estimator: Estimator, report: Report | None, ended_at: float) -> float | None:
    """Its last report, if that is far below 1 and its speed since does not explain the gap.

    Call this before the estimator is stopped. `report` may have come too late to be taken in.
    """
    ledger, size = estimator.ledger, estimator.current.size
    last, work_then = estimator.reported, 0.0
    if last is not None:
        work_then = last * size
    if report and estimator.is_new(report):
        last = report.fraction
        # A report of unknown age gets the benefit of all the work since the one before.
        work_then = ledger.work_at(report.time) if report.time else work_then
    # One report from its first steps says nothing of how fast it went on.
    if last is None or (last < settings.LEAST_REPORT_JUDGED and not estimator.knows_its_speed):
        return None
    since_then = max(0.0, ledger.work_at(ended_at) - work_then) / size
    likely = last + settings.SPEED_ALLOWANCE * since_then
    return last if likely < settings.NEARLY_DONE else None
