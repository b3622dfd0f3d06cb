"""Run independent tasks on the machine's cores, with one count of their progress."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ProcessPoolExecutor, wait
from functools import partial
from multiprocessing.connection import Connection
from typing import Any, TypeAlias, TypeVar

_Result = TypeVar("_Result")
Progress: TypeAlias = Callable[[int], None]
Task: TypeAlias = Callable[[Progress], _Result]

_POLL_SECONDS = 0.2
_progress_of_tasks: Any = None


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_tasks(
    tasks: Sequence[Task[_Result]], workers: int, on_progress: Progress | None = None
) -> list[_Result]:
    """Each task is handed a function to tell how much it has done; `on_progress` hears the sum."""
    workers = min(workers, available_cores(), len(tasks))
    report = on_progress or (lambda _done: None)
    if workers > 1:
        return _run_in_processes(tasks, workers, report)
    done = [0] * len(tasks)

    def advance(index: int, amount: int) -> None:
        done[index] = amount
        report(sum(done))

    return [task(partial(advance, index)) for index, task in enumerate(tasks)]


def _run_in_processes(
    tasks: Sequence[Task[_Result]], workers: int, report: Progress
) -> list[_Result]:
    # Not fork: a progress bar has a thread, and workers would inherit the lifeline's other end.
    context = multiprocessing.get_context("spawn")
    done = context.RawArray("q", len(tasks))
    lifeline, held_by_parent = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(workers, context, _start_worker, (done, lifeline))
    try:
        futures = [pool.submit(_run_task, index, task) for index, task in enumerate(tasks)]
        pending = set(futures)
        while pending:
            finished, pending = wait(pending, _POLL_SECONDS, FIRST_EXCEPTION)
            for future in finished:
                future.result()
            report(sum(done))
        pool.shutdown()
        return [future.result() for future in futures]
    finally:
        held_by_parent.close()
        pool.shutdown(cancel_futures=True)


def _start_worker(done: Any, lifeline: Connection) -> None:
    """A worker ends as soon as its parent lets go: on an error, on Ctrl-C, or if it is killed."""
    global _progress_of_tasks
    _progress_of_tasks = done
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def exit_when_dropped() -> None:
        try:
            lifeline.poll(None)
        finally:
            os._exit(1)

    threading.Thread(target=exit_when_dropped, daemon=True).start()


def _run_task(index: int, task: Task[_Result]) -> _Result:
    return task(partial(_progress_of_tasks.__setitem__, index))
