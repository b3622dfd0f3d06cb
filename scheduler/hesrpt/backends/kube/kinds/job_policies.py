"""What the success and failure policies in a Job's spec mean for a shrink."""

import re

from hesrpt.backends.kube.client.resources import Json

# A container that is stopped exits by SIGTERM, or by SIGKILL once its grace period is over.
_CODES_OF_A_STOP = (143, 137)


def fails_when_stopped(job: Json) -> bool:
    """Whether a pod that a shrink or a suspension removes can fail the whole Job.

    The Job controller does not count such a pod against backoffLimit, but does try FailJob on it.
    """
    rules = (job.get("podFailurePolicy") or {}).get("rules") or ()
    return any(_action_on(code, rules) == "FailJob" for code in _CODES_OF_A_STOP)


def _action_on(code: int, rules: list[Json] | tuple[()]) -> str | None:
    """The first rule that matches decides."""
    for rule in rules:
        codes = rule.get("onExitCodes")
        if codes and (code in codes["values"]) == (codes["operator"] == "In"):
            return str(rule["action"])
    return None


def least_completions(job: Json) -> int:
    """The API server refuses fewer completions than the Job's policies speak of."""
    least = [1, job.get("maxFailedIndexes", 0)]
    for rule in (job.get("successPolicy") or {}).get("rules") or ():
        indexes = re.findall(r"\d+", rule.get("succeededIndexes", ""))
        least += [rule.get("succeededCount", 0), *(int(index) + 1 for index in indexes)]
    return int(max(least))
