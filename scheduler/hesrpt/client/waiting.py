"""Waits for jobs to end, with one watch however many they are."""

import time
from collections.abc import Callable, Sequence

from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.client.ending import Ending, ending_of
from hesrpt.client.selection import SelectedJobs, Selection
from hesrpt.model.durations import format_duration

_LONGEST_SLEEP = 60.0
_RETRY_SECONDS = 2.0


class JobFailedError(Exception):
    """Some of the awaited jobs failed or were deleted. The message says how."""

    def __init__(self, failures: Sequence[Ending]) -> None:
        super().__init__(failures)
        self.failures = failures

    def __str__(self) -> str:
        return "\n".join(each.text for each in self.failures)


class WaitTimeoutError(TimeoutError):
    """The jobs that are named in `pending` had not ended in time. They go on."""

    pending: Sequence[str] = ()
    pending_in_words: str = ""


def wait_for(
    api: Api,
    namespace: str,
    names: Sequence[str],
    patience: float,
    on_end: Callable[[Ending], None],
) -> list[Ending]:
    """The jobs' endings, in the order of `names`. `on_end` hears of each as it comes."""
    deadline, endings = time.monotonic() + patience, {}
    # Followed by name, since a job that loses a label has not ended.
    selected = SelectedJobs(api, namespace, Selection(names))
    ids = {each.job.declaration.id.name: each.job.declaration.id for each in selected.jobs()}
    selected.informer.start()
    try:
        while True:
            selected.changed.clear()
            sleep = _LONGEST_SLEEP
            for name in [name for name in names if name not in endings]:
                listed = selected.informer.get((namespace, name))
                try:
                    ending = ending_of(api, ids[name], listed.job if listed else None)
                except ApiError as error:
                    if not error.is_transient:
                        raise
                    ending, sleep = None, _RETRY_SECONDS
                if ending:
                    endings[name] = ending
                    on_end(ending)
            if len(endings) == len(names):
                return [endings[name] for name in names]
            if time.monotonic() >= deadline:
                raise _timeout(patience, [name for name in names if name not in endings], selected)
            selected.changed.wait(min(deadline - time.monotonic(), sleep))
    finally:
        selected.informer.stop()


def _timeout(patience: float, pending: list[str], selected: SelectedJobs) -> WaitTimeoutError:
    declared = (each.job.declaration for each in selected.jobs())
    paused = {each.id.name for each in declared if each.spec and each.spec.suspend}
    named = ", ".join(f"{name} (paused)" if name in paused else name for name in pending)
    error = WaitTimeoutError(f"not ended after {format_duration(patience)}: {named}")
    error.pending, error.pending_in_words = pending, named
    return error
