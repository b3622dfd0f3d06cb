"""The launcher, around a stand-in for torchrun. tests/nodes has the real one."""

import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from hesrpt import launcher
from hesrpt.launcher import GAVE_UP, TERMINATED, Crashes
from tests.e2e.rig.waiting import until

CRASHING = """
import sys, time
for _ in range(50):
    print("[rank1]: KeyError: 'label'", "api.py] failed (exitcode: 1)", sep="\\n", file=sys.stderr)
    time.sleep(0.05)
"""
# As torchrun does on a dead connection: deaf to SIGTERM, with a worker in a session of its own.
HANGING = """
import os, signal, subprocess, sys, time
signal.signal(signal.SIGTERM, signal.SIG_IGN)
print(subprocess.Popen(["sleep", "60"], start_new_session=True).pid, os.getpid(), flush=True)
time.sleep(60)
"""
# Runs the launcher quickly, with a file in place of DNS.
WITH_DNS_FILE = """
import pathlib, socket, sys, time, runpy
resolve, sleep, dns = socket.getaddrinfo, time.sleep, pathlib.Path(sys.argv[1])
socket.getaddrinfo = lambda _, *rest: [
    found for address in dns.read_text().split() for found in resolve(address, *rest)
]
time.sleep = lambda seconds: sleep(seconds / 100)
sys.argv = sys.argv[2:]
runpy.run_path(sys.argv[0], run_name="__main__")
"""


@pytest.fixture
def launch():
    started = []
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))

        def start(script, index=0, dns=None):
            environment = {
                "HESRPT_SERVICE": "127.0.0.1",
                "HESRPT_RENDEZVOUS": f"127.0.0.1:{not_listening.getsockname()[1]}",
                "HESRPT_RETRIES": "2",
                "JOB_COMPLETION_INDEX": str(index),
                "PYTHONPATH": "first",
            }
            python = [sys.executable, "-I", "-S", *(["-c", WITH_DNS_FILE, dns] if dns else [])]
            command = [*python, launcher.__file__, sys.executable, "-c", script]
            pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
            started.append(subprocess.Popen(command, env=environment, text=True, **pipes))
            return started[-1]

        yield start
    for process in started:
        process.kill()


def test_success_is_passed_on_and_the_script_can_import_progress(launch):
    process = launch("import os; print(os.environ['PYTHONPATH'])")

    first, mounted = process.communicate(timeout=30)[0].strip().split(os.pathsep)

    assert (process.returncode, first) == (0, "first")
    assert launcher.__file__.startswith(mounted)


@pytest.mark.parametrize(
    ("script", "cause"),
    [(CRASHING, "KeyError: 'label'"), ("raise SystemExit(3)", "torchrun exited with code 3")],
    ids=["its workers", "torchrun itself"],
)
def test_it_gives_up_on_what_keeps_crashing(launch, script, cause):
    process = launch(script)

    printed = process.communicate(timeout=30)[1]

    assert process.returncode == GAVE_UP
    assert printed.endswith(f"crashed 3 times with no resize between: {cause}\n")


def test_a_replica_that_is_taken_away_never_counts_as_a_success(launch):
    process = launch(
        "import signal, sys; signal.signal(signal.SIGTERM, lambda *_: sys.exit(0));"
        "print(flush=True); signal.pause()"
    )
    process.stdout.readline()

    process.terminate()

    assert process.wait(30) == TERMINATED


def test_a_daemon_that_the_script_leaves_behind_does_not_keep_it_running(launch):
    process = launch("import subprocess; print(subprocess.Popen(['sleep', '60']).pid)")
    daemon = int(process.stdout.readline())
    try:
        assert process.wait(30) == 0
    finally:
        os.kill(daemon, signal.SIGKILL)


def test_it_waits_for_index_0_without_counting_crashes(launch):
    process = launch("print('tried'); raise SystemExit(1)", index=1)
    with pytest.raises(subprocess.TimeoutExpired):
        process.wait(2)

    process.terminate()

    assert (process.communicate(timeout=30)[0], process.returncode) == ("tried\n", TERMINATED)


def is_running(pid):
    try:
        return ") Z " not in Path(f"/proc/{pid}/stat").read_text()
    except (FileNotFoundError, ProcessLookupError):
        return False


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc, as in a container")
def test_a_torchrun_that_hangs_on_a_lost_index_0_is_replaced_with_its_workers(launch, tmp_path):
    dns = tmp_path / "dns"
    dns.write_text("127.0.0.1")
    process = launch(HANGING, index=1, dns=dns)
    pids = process.stdout.readline().split()

    dns.write_text("")
    with pytest.raises(subprocess.TimeoutExpired):
        process.wait(0.5)
    assert all(map(is_running, pids))

    dns.write_text("127.0.0.2")
    until(lambda: not any(map(is_running, pids)), 10)
    replacements = process.stdout.readline().split()

    assert [is_running(pid) for pid in replacements] == [True, True]
    process.kill()
    for pid in replacements:
        os.kill(int(pid), signal.SIGKILL)


def test_no_number_of_resizes_uses_up_its_retries():
    crashes = Crashes(retries=0)
    for number in range(100):
        crashes.see_pods(frozenset({"a", f"pod-{number}"}))
        assert [crashes.add("exit 1") for _ in range(2)] == [None, None]

    crashes.see_pods(frozenset())
    assert "crashed 3 times" in crashes.add("exit 1")


def test_a_worker_that_only_lost_its_peer_holds_out_longer_but_not_for_ever():
    crashes = Crashes(retries=2)

    verdicts = [crashes.add("RuntimeError: Connection closed by peer") for _ in range(8)]

    assert [verdict is None for verdict in verdicts] == [True] * 7 + [False]
