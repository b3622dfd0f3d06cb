"""What /proc says of torchrun and its workers."""

from __future__ import annotations

import os
import signal
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path


def _state_and_parent(pid: int) -> tuple[bytes, int]:
    # These two fields follow the process's name, which is in brackets and may hold anything.
    state, parent = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()[:2]
    return state, int(parent)


def is_running(pid: int) -> bool:
    with suppress(OSError, ValueError):
        return _state_and_parent(pid)[0] != b"Z"
    return False


def _children_by_parent() -> dict[int, list[int]]:
    children: dict[int, list[int]] = {}
    for pid in (int(each.name) for each in Path("/proc").glob("[0-9]*")):
        with suppress(OSError, ValueError):
            children.setdefault(_state_and_parent(pid)[1], []).append(pid)
    return children


def children_of(pid: int) -> list[int]:
    return [each for each in _children_by_parent().get(pid, ()) if is_running(each)]


def with_descendants(pids: Iterable[int]) -> list[int]:
    children, found = _children_by_parent(), list(pids)
    for pid in found:
        found += children.get(pid, ())
    return found


def send(pids: Iterable[int], number: signal.Signals) -> None:
    for pid in pids:
        with suppress(OSError):
            os.kill(pid, number)


def kill_with_descendants(pids: Iterable[int]) -> None:
    """Workers are not in torchrun's process group, nor are their own children in theirs."""
    send(with_descendants(pids), signal.SIGKILL)


def replicas_of(worker: int) -> int:
    """How many replicas torchrun had gathered when it started this worker; 0 if unknown."""
    with suppress(OSError, ValueError):
        for variable in Path(f"/proc/{worker}/environ").read_bytes().split(b"\0"):
            name, _, value = variable.partition(b"=")
            if name == b"GROUP_WORLD_SIZE":
                return int(value)
    return 0


def bytes_written(pids: Iterable[int]) -> int:
    """By these processes since they started, to files of any kind."""
    total = 0
    for pid in pids:
        with suppress(OSError, ValueError, KeyError):
            lines = Path(f"/proc/{pid}/io").read_text().splitlines()
            total += int(dict(line.split(": ") for line in lines)["wchar"])
    return total
