"""Finds out whether a job's pods may report progress.

A pod whose report is refused has no way to tell the operator so. Therefore, when a job that is set
up to report has been silent, the API server is asked whether the pods' ServiceAccount may patch the
MalleableJob. A refusal becomes a warning on the job.
"""

import logging
import time
from collections.abc import Callable
from typing import NamedTuple

from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.client.resources import ACCESS_REVIEWS, MALLEABLE_JOBS
from hesrpt.backends.kube.outbox import Outbox
from hesrpt.control.snapshot import JobId, Report
from hesrpt.model.reasons import Problem, Reason

log = logging.getLogger(__name__)

# A report that is this recent proves that the pods may report.
_FRESH_FOR = 60.0
_REFUSAL_STANDS_FOR = 300.0


class _Review(NamedTuple):
    account: str
    last_report: Report | None
    asked_at: float
    refused: bool = False


class ReportAccess:
    """Asks the API server in the background, once for each gap in a job's reports."""

    def __init__(self, api: Api, on_answer: Callable[[], None]) -> None:
        self._api = api
        self._on_answer = on_answer
        self._reviews: dict[str, _Review] = {}
        self._questions: Outbox[JobId, str] = Outbox("access review", self._ask, workers=1)

    def refusal(self, job: JobId, account: str, last_report: Report | None) -> Problem | None:
        now, review = time.time(), self._reviews.get(job.uid)
        if last_report and (now - last_report.time < _FRESH_FOR or last_report.fraction == 1):
            return None
        # A newer report begins a new gap, and a new run may have another ServiceAccount.
        if review and (review.account, review.last_report) != (account, last_report):
            review = None
        refused = review is not None and review.refused
        if review is None or (refused and now - review.asked_at > _REFUSAL_STANDS_FOR):
            self._reviews[job.uid] = _Review(account, last_report, now, refused)
            self._questions.put(job, account)
        if not refused:
            return None
        message = (
            f"Its pods' ServiceAccount, {account}, may not patch this MalleableJob, so any report "
            "of progress is refused. An administrator can grant that, or for jobs submitted later "
            f"add {job.namespace} to the chart's value reporterNamespaces; see docs/progress.md."
        )
        return Problem(Reason.REPORTS_REFUSED, message)

    def forget(self, uid: str) -> None:
        self._reviews.pop(uid, None)

    def close(self) -> None:
        self._questions.close()

    def _ask(self, job: JobId, account: str) -> None:
        groups = ["system:serviceaccounts", f"system:serviceaccounts:{job.namespace}"]
        spec = {
            "user": f"system:serviceaccount:{job.namespace}:{account}",
            "groups": [*groups, "system:authenticated"],
            "resourceAttributes": {
                "verb": "patch",
                "group": MALLEABLE_JOBS.group,
                "resource": MALLEABLE_JOBS.plural,
                "namespace": job.namespace,
                "name": job.name,
            },
        }
        try:
            answer = self._api.create(ACCESS_REVIEWS.path(job.namespace), {"spec": spec})
        except ApiError as error:
            if error.is_transient:
                raise
            log.debug("cannot review access", extra={"job": str(job), "error": str(error)})
            return
        refused = not answer["status"].get("allowed")
        review = self._reviews.get(job.uid)
        if review and review.account == account and review.refused != refused:
            self._reviews[job.uid] = review._replace(refused=refused)
            self._on_answer()
