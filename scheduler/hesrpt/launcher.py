"""Runs torchrun in each pod of `hesrpt submit --torchrun`, and tells a resize from a crash.

To torchrun the two look alike: when a pod leaves, the other pods' workers die. So it is given
unlimited restarts, and the crashes are counted here, afresh whenever a pod has come or gone.

This file is mounted into users' images. It needs only the standard library, of Python 3.8 or later.
"""

from __future__ import annotations

import os
import re
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import IO

# The Job's podFailurePolicy knows these two: the first fails the Job, and the second is ignored.
GAVE_UP = 70
TERMINATED = 128 + signal.SIGTERM

_POLL_SECONDS = 2.0
_WORKER_DIED = re.compile(r"failed \(exitcode: (-?\d+)\)")
_EXCEPTION = re.compile(r"(?:\[rank\d+\]: )?([\w.]*(?:Error|Exception)\b.*|\S+: can't open file.*)")
_PEER_GONE = re.compile(r"by peer|Dist(Backend|Network|Store)Error|Rendezvous\w+Error|Broken pipe")


class Crashes:
    """Those since the job's pods last changed."""

    def __init__(self, retries: int) -> None:
        # DNS can be slow to show that a pod has left, and its leaving can cause two crashes.
        self._retries = max(retries, 2)
        self._pods: frozenset[str] = frozenset()
        self._count = 0

    def see_pods(self, addresses: frozenset[str]) -> None:
        if addresses and addresses != self._pods:
            self._pods, self._count = addresses, 0

    def add(self, cause: str) -> str | None:
        """Returns why to give up, if it is time to."""
        self._count += 1
        # One worker's bug takes down all. The others hold out, so that it is the one to report.
        allowed = 2 * self._retries + 3 if _PEER_GONE.search(cause) else self._retries
        if self._count <= allowed:
            return None
        return f"The script crashed {self._count} times with no resize between: {cause}"


class Launcher:
    def __init__(self, command: list[str]) -> None:
        self._command = command
        self._service = os.environ["HESRPT_SERVICE"]
        self._host, _, port = os.environ["HESRPT_RENDEZVOUS"].rpartition(":")
        self._port = int(port)
        self._is_host = os.environ.get("JOB_COMPLETION_INDEX", "0") == "0"
        self._crashes = Crashes(int(os.environ["HESRPT_RETRIES"]))
        self._torchrun: subprocess.Popen[bytes] | None = None
        self._stopping = self._host_was_replaced = False
        self._last_exception = ""
        self._why_it_failed: str | None = None

    def run(self) -> int:
        signal.signal(signal.SIGTERM, lambda *_: self._stop())
        threading.Thread(target=self._watch_pods, daemon=True).start()
        while not self._stopping:
            code = self._run_torchrun()
            if code == 0 and not self._stopping:
                return 0
            # Index 0 holds the rendezvous. While it is away, no failure here is the script's.
            if not (self._stopping or self._host_was_replaced or self._wait_for_host()):
                self._note_crash(f"torchrun exited with code {code}")
        if self._why_it_failed is None:
            return TERMINATED
        print(f"hesrpt: {self._why_it_failed}", file=sys.stderr)
        with suppress(OSError), Path("/dev/termination-log").open("r+") as message:
            message.write(self._why_it_failed)
        return GAVE_UP

    def _run_torchrun(self) -> int:
        self._last_exception, self._host_was_replaced = "", False
        try:
            torchrun = self._torchrun = subprocess.Popen(self._command, stderr=subprocess.PIPE)
        except OSError as error:
            self._stop(f"{self._command[0]} cannot be run from the image's PATH: {error}")
            return GAVE_UP
        if self._stopping:
            torchrun.terminate()
        # On a thread, since a daemon that the script started could keep the pipe open for ever.
        reader = threading.Thread(target=self._read_errors, args=[torchrun.stderr], daemon=True)
        reader.start()
        if not self._is_host:
            threading.Thread(target=self._watch_host, args=[torchrun], daemon=True).start()
        code = torchrun.wait()
        reader.join(_POLL_SECONDS)
        return code

    def _read_errors(self, errors: IO[bytes]) -> None:
        line = b""
        # Passed on as it comes, and not by lines, so that progress bars still move.
        while chunk := os.read(errors.fileno(), 65536):
            sys.stderr.buffer.write(chunk)
            sys.stderr.buffer.flush()
            *whole_lines, line = (line[-4096:] + chunk).split(b"\n")
            for text in (each.decode(errors="replace") for each in whole_lines):
                if died := _WORKER_DIED.search(text):
                    self._note_crash(f"it exited with code {died[1]}")
                elif raised := _EXCEPTION.match(text):
                    self._last_exception = raised[1][:500]

    def _note_crash(self, otherwise: str) -> None:
        cause, self._last_exception = self._last_exception or otherwise, ""
        self._crashes.see_pods(_addresses_of(self._service))
        if not self._stopping and (why := self._crashes.add(cause)):
            self._stop(why)

    def _stop(self, why_it_failed: str | None = None) -> None:
        self._stopping = True
        self._why_it_failed = self._why_it_failed or why_it_failed
        if self._torchrun:
            self._torchrun.terminate()

    def _wait_for_host(self) -> bool:
        """Until it answers, or has a new pod that soon will. Returns whether it was away."""
        lost, was_away = _addresses_of(self._host), False
        while not (self._is_host or self._stopping or _answers(self._host, self._port)):
            was_away = True
            if _addresses_of(self._host) - lost:
                break
            time.sleep(0.2)
        return was_away

    def _watch_host(self, torchrun: subprocess.Popen[bytes]) -> None:
        """A node that dies closes no connections, and torchrun can wait on one for ever."""
        met_at = addresses = _addresses_of(self._host)
        while torchrun.returncode is None:
            if addresses and addresses.isdisjoint(met_at):
                print("hesrpt: index 0 has a new pod, so torchrun starts again", file=sys.stderr)
                self._host_was_replaced = True
                _kill_with_descendants(torchrun.pid)
                return
            time.sleep(_POLL_SECONDS)
            addresses = _addresses_of(self._host)
            met_at = met_at or addresses

    def _watch_pods(self) -> None:
        while True:
            self._crashes.see_pods(_addresses_of(self._service))
            time.sleep(_POLL_SECONDS)


def _addresses_of(service: str) -> frozenset[str]:
    try:
        return frozenset(str(each[4][0]) for each in socket.getaddrinfo(service, None))
    except OSError:
        return frozenset()


def _kill_with_descendants(pid: int) -> None:
    """A hung torchrun ignores SIGTERM, and its workers are not in its process group."""
    children: dict[int, list[int]] = {}
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            # The fields after the name, which is in brackets, are the state and the parent.
            parent = int((process / "stat").read_bytes().rpartition(b")")[2].split()[1])
            children.setdefault(parent, []).append(int(process.name))
    doomed = [pid]
    while doomed:
        pid = doomed.pop()
        doomed += children.get(pid, ())
        with suppress(OSError):
            os.kill(pid, signal.SIGKILL)


def _answers(host: str, port: int) -> bool:
    with suppress(OSError), socket.create_connection((host, port), timeout=0.5):
        return True
    return False


if __name__ == "__main__":
    # Last, so that the image's own hesrpt comes before the progress.py that is mounted with this.
    paths = (os.environ.get("PYTHONPATH"), str(Path(__file__).parent))
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
    sys.exit(Launcher(sys.argv[1:]).run())
