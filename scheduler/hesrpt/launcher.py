"""Runs torchrun in each pod of `hesrpt submit --torchrun`, and does what torchrun leaves undone.

- It tells a resize from a crash. To torchrun the two look alike: when a pod leaves, the other pods'
  workers die. So it is given unlimited restarts, and the crashes are counted here, afresh whenever
  a pod has come or gone.
- It restarts workers that wait for a pod that has left. Under NCCL they would wait for minutes.
- When the pod is told to stop, it gives the workers HESRPT_SAVE_SECONDS to save, and then ends
  torchrun whether or not that has heeded the signal.

The job's pods are the addresses of its headless Service. This file is mounted into users' images,
with launching/ and progress.py. They need only the standard library, of Python 3.8 or later.
"""

from __future__ import annotations

import math
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import IO

_HERE = Path(__file__).parent

if __name__ == "__main__":
    # The image may have another version of hesrpt, which Python would prefer to the mounted files.
    sys.modules["hesrpt"] = ModuleType("hesrpt")
    sys.modules["hesrpt"].__path__ = [str(_HERE / "hesrpt"), str(_HERE)]

from hesrpt.launching import processes, trainer_hook, wrapper  # noqa: E402
from hesrpt.launching.crashes import EXCEPTION, WORKER_DIED, Crashes, is_refusal  # noqa: E402

# The Job's podFailurePolicy knows these two: the first fails the Job, and the second is ignored.
GAVE_UP = 70
TERMINATED = 128 + signal.SIGTERM

DEFAULT_SAVE_SECONDS = 90
# What torchrun gets to pass on a signal, and to exit once its workers have.
_TORCHRUN_SECONDS = 3.0
# Ending a pod takes the launcher at most this much more than the time to save.
ENDING_SECONDS = 10

_POLL_SECONDS = 1.0
# A worker that writes less than this in two polls is printing at most, and not saving.
_SAVING_BYTES = 2**16


class Launcher:
    def __init__(self, command: list[str]) -> None:
        self._command = wrapper.wrapped(command)
        self._service = os.environ["HESRPT_SERVICE"]
        self._host, _, port = os.environ["HESRPT_RENDEZVOUS"].rpartition(":")
        self._port = int(port)
        self._is_host = os.environ.get("JOB_COMPLETION_INDEX", "0") == "0"
        self._crashes = Crashes(int(os.environ["HESRPT_RETRIES"]))
        self._save_seconds = float(os.environ.get("HESRPT_SAVE_SECONDS", DEFAULT_SAVE_SECONDS))
        self._environment: dict[str, str] = {}
        self._torchrun: subprocess.Popen[bytes] | None = None
        self._stopping = self._host_was_replaced = self._torchrun_took_signal = False
        self._last_exception = ""
        self._why_it_failed: str | None = None

    def run(self) -> int:
        signal.signal(signal.SIGTERM, lambda *_: self._stop())
        self._environment = {
            # How long torchrun waits for workers that it has signalled, as it does on a grow.
            wrapper.WAIT_VARIABLE: str(math.ceil(self._save_seconds)),
            **os.environ,
            **trainer_hook.listen(),
        }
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
        _say(self._why_it_failed)
        with suppress(OSError), Path("/dev/termination-log").open("r+") as message:
            message.write(self._why_it_failed)
        return GAVE_UP

    def _run_torchrun(self) -> int:
        self._last_exception, self._host_was_replaced = "", False
        try:
            torchrun = subprocess.Popen(
                self._command, stderr=subprocess.PIPE, env=self._environment
            )
        except OSError as error:
            self._stop(f"{self._command[0]} cannot be run from the image's PATH: {error}")
            return GAVE_UP
        self._torchrun = torchrun
        # On a thread, since a daemon that the script started could keep the pipe open for ever.
        reader = threading.Thread(target=self._read_errors, args=[torchrun.stderr], daemon=True)
        reader.start()
        if not self._is_host:
            threading.Thread(target=self._watch_host, args=[torchrun], daemon=True).start()
        while not (self._stopping or _exits(torchrun, within=0.1)):
            pass
        if torchrun.returncode is None:
            self._end(torchrun)
        reader.join(_POLL_SECONDS)
        return torchrun.wait()

    def _stop(self, why_it_failed: str | None = None) -> None:
        self._why_it_failed = self._why_it_failed or why_it_failed
        self._stopping = True

    def _end(self, torchrun: subprocess.Popen[bytes]) -> None:
        """torchrun loses a signal that comes while it logs, so nothing here relies on it."""
        deadline = time.monotonic() + self._save_seconds
        workers = processes.children_of(torchrun.pid)
        torchrun.terminate()
        if not _exits(torchrun, within=_TORCHRUN_SECONDS) and not self._torchrun_took_signal:
            processes.send(workers, signal.SIGTERM)
        while any(map(processes.is_running, workers)) and time.monotonic() < deadline:
            time.sleep(0.1)
        if late := [each for each in workers if processes.is_running(each)]:
            _say(f"the script has not exited within {self._save_seconds:g} s, so it is killed")
            processes.kill_with_descendants(late)
        if not _exits(torchrun, within=_TORCHRUN_SECONDS):
            _say("torchrun has ignored SIGTERM, so it is killed")
            processes.kill_with_descendants([torchrun.pid])

    def _read_errors(self, errors: IO[bytes]) -> None:
        line = b""
        # Passed on as it comes, and not by lines, so that progress bars still move.
        while chunk := os.read(errors.fileno(), 65536):
            sys.stderr.buffer.write(chunk)
            sys.stderr.buffer.flush()
            *whole_lines, line = (line[-4096:] + chunk).split(b"\n")
            for text in (each.decode(errors="replace") for each in whole_lines):
                if died := WORKER_DIED.search(text):
                    self._note_crash(f"it exited with code {died[1]}")
                elif "death signal, shutting down workers" in text:
                    self._torchrun_took_signal = True
                elif (raised := EXCEPTION.match(text)) and not is_refusal(self._last_exception):
                    self._last_exception = raised[1][:1000]

    def _note_crash(self, otherwise: str) -> None:
        cause, self._last_exception = self._last_exception or otherwise, ""
        self._crashes.see_pods(_addresses_of(self._service))
        if not self._stopping and (why := self._crashes.add(cause)):
            self._stop(why)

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
                _say("index 0 has a new pod, so torchrun starts again")
                self._host_was_replaced = True
                processes.kill_with_descendants([torchrun.pid])
                return
            time.sleep(_POLL_SECONDS)
            addresses = _addresses_of(self._host)
            met_at = met_at or addresses

    def _watch_pods(self) -> None:
        known: frozenset[str] = frozenset()
        while True:
            # An empty answer is a failure of DNS, since this pod at least is there.
            pods = _addresses_of(self._service) or known
            self._crashes.see_pods(pods)
            if known - pods:
                self._restart_workers_wider_than(len(known & pods))
            known = pods
            time.sleep(_POLL_SECONDS)

    def _restart_workers_wider_than(self, pods_left: int) -> None:
        """Kills workers that count on more pods than are left. torchrun then starts new ones.

        DNS may be late, and workers that have already restarted without the pod are left alone.
        """
        if self._torchrun is None:
            return
        workers = processes.children_of(self._torchrun.pid)
        stranded = [each for each in workers if processes.replicas_of(each) > pods_left]
        if stranded:
            self._wait_while_saving(stranded)
        if not self._stopping and (stranded := list(filter(processes.is_running, stranded))):
            _say("a replica has left, so the workers that wait for it are restarted")
            processes.kill_with_descendants(stranded)

    def _wait_while_saving(self, workers: list[int]) -> None:
        """A script's rank 0 may still be writing when the pod that was told to stop has gone."""
        deadline = time.monotonic() + self._save_seconds
        writers = processes.with_descendants(workers)
        while time.monotonic() < deadline:
            before = processes.bytes_written(writers)
            time.sleep(2 * _POLL_SECONDS)
            if processes.bytes_written(writers) - before < _SAVING_BYTES:
                return


def _say(message: str) -> None:
    print(f"hesrpt: {message}", file=sys.stderr, flush=True)


def _exits(process: subprocess.Popen[bytes], within: float) -> bool:
    with suppress(subprocess.TimeoutExpired):
        process.wait(within)
    return process.returncode is not None


def _addresses_of(service: str) -> frozenset[str]:
    try:
        return frozenset(str(each[4][0]) for each in socket.getaddrinfo(service, None))
    except OSError:
        return frozenset()


def _answers(host: str, port: int) -> bool:
    with suppress(OSError), socket.create_connection((host, port), timeout=0.5):
        return True
    return False


if __name__ == "__main__":
    # Last, so that the image's own hesrpt comes before the files that are mounted with this one.
    paths = (os.environ.get("PYTHONPATH"), str(_HERE))
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
    sys.exit(Launcher(sys.argv[1:]).run())
