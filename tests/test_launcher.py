"""The launcher, around a stand-in for torchrun. tests/nodes has the real one."""

import json
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from hesrpt import launcher
from hesrpt.launcher import GAVE_UP, TERMINATED, Crashes
from tests.e2e.rig.waiting import stays, until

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
time.sleep = lambda seconds: sleep(seconds / 5)
sys.argv = sys.argv[2:]
runpy.run_path(sys.argv[0], run_name="__main__")
"""
linux = pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc, as in a container")


@pytest.fixture
def launch():
    started = []
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))

        def start(script, index=0, dns=None, program=(sys.executable, "-c"), **variables):
            environment = {
                "HESRPT_SERVICE": "127.0.0.1",
                "HESRPT_RENDEZVOUS": f"127.0.0.1:{not_listening.getsockname()[1]}",
                "HESRPT_RETRIES": "2",
                "JOB_COMPLETION_INDEX": str(index),
                "PYTHONPATH": "first",
                **variables,
            }
            python = [sys.executable, "-I", "-S", *(["-c", WITH_DNS_FILE, dns] if dns else [])]
            command = [*python, launcher.__file__, *program, script]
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


@linux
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


# Its worker takes a second to save. It passes on SIGTERM, unless it is told to lose that.
WITH_A_WORKER = """
import os, signal, subprocess, sys, time
worker = subprocess.Popen([sys.executable, "-c", os.environ["WORKER"]], start_new_session=True)
def pass_on(*_):
    print("Received 15 death signal, shutting down workers", file=sys.stderr, flush=True)
    worker.terminate()
    sys.exit(worker.wait())
signal.signal(signal.SIGTERM, signal.SIG_IGN if os.environ.get("DEAF") else pass_on)
time.sleep(60)
"""
SAVES = """
import os, signal, sys, time
def save(*_):
    print("saving", flush=True)
    time.sleep(float(os.environ["SAVE_TAKES"]))
    print("saved", flush=True)
    sys.exit(143)
signal.signal(signal.SIGTERM, save)
print(os.getpid(), os.environ["TORCH_ELASTIC_SHUTDOWN_TIMEOUT"], flush=True)
time.sleep(60)
"""


@linux
@pytest.mark.parametrize("deaf", ["", "yes"], ids=["passed on", "lost by torchrun"])
def test_on_sigterm_a_worker_is_signalled_once_and_gets_its_time_to_save(launch, deaf):
    process = launch(WITH_A_WORKER, WORKER=SAVES, SAVE_TAKES="4", DEAF=deaf)
    assert process.stdout.readline().split()[1] == "90"

    process.terminate()

    printed, errors = process.communicate(timeout=30)
    assert (printed, process.returncode) == ("saving\nsaved\n", TERMINATED)
    assert ("torchrun has ignored SIGTERM" in errors) == bool(deaf)


@linux
def test_a_worker_that_outlasts_its_time_to_save_is_killed(launch):
    process = launch(WITH_A_WORKER, WORKER=SAVES, SAVE_TAKES="60", HESRPT_SAVE_SECONDS="1.5")
    worker, torchruns_patience = process.stdout.readline().split()

    process.terminate()

    assert "has not exited within 1.5 s" in process.communicate(timeout=30)[1]
    assert (is_running(worker), torchruns_patience, process.returncode) == (False, "2", TERMINATED)


@linux
def test_a_torchrun_that_keeps_crashing_and_ignores_sigterm_is_ended(launch):
    deaf = "import signal; signal.signal(signal.SIGTERM, signal.SIG_IGN)"
    process = launch(deaf + CRASHING.replace("range(50)", "range(5000)"))

    assert "crashed 3 times" in process.communicate(timeout=30)[1]
    assert process.returncode == GAVE_UP


WRITES_THEN_WAITS = """
import os, time
print(os.getpid(), flush=True)
with open(os.devnull, "wb", buffering=0) as file:
    while os.path.exists(os.environ["SAVING"]):
        file.write(bytes(2**20))
time.sleep(60)
"""


@linux
def test_workers_that_count_on_a_pod_that_has_left_are_killed_once_they_have_saved(
    launch, tmp_path
):
    dns, saving = tmp_path / "dns", tmp_path / "saving"

    def show_pods(count):
        draft = tmp_path / "draft"
        draft.write_text(" ".join(f"127.0.0.{number + 1}" for number in range(count)))
        draft.replace(dns)

    show_pods(4)
    variables = {"WORKER": WRITES_THEN_WAITS, "SAVING": str(saving), "GROUP_WORLD_SIZE": "3"}
    saving.touch()
    process = launch(WITH_A_WORKER, dns=dns, **variables)
    worker = process.stdout.readline().strip()

    for pods in (3, 0, 2):  # One that it never counted on; a failure of DNS; one of its own.
        show_pods(pods)
        stays(lambda: is_running(worker), True, 1)
    saving.unlink()

    until(lambda: not is_running(worker), 10)
    assert "a replica has left" in process.stderr.readline()
    process.terminate()
    process.wait(30)


@linux
def test_workers_that_have_already_restarted_without_a_pod_are_left_alone(launch, tmp_path):
    dns = tmp_path / "dns"
    dns.write_text("127.0.0.1 127.0.0.2 127.0.0.3")
    process = launch(WITH_A_WORKER, dns=dns, WORKER=SAVES, SAVE_TAKES="0", GROUP_WORLD_SIZE="2")
    worker = process.stdout.readline().split()[0]

    dns.write_text("127.0.0.1 127.0.0.2")

    stays(lambda: is_running(worker), True, 2)
    process.terminate()
    process.wait(30)


OLD_TORCH = {
    "torch/distributed/launcher/api.py": "class LaunchConfig: pass",
    "torch/distributed/elastic/multiprocessing/api.py": (
        "class PContext:\n def close(self, death_sig=None, timeout=30): print(timeout)"
    ),
    "torchrun": (
        f"#!{sys.executable}\nimport sys\n"
        "from torch.distributed.elastic.multiprocessing.api import PContext\n"
        "if __name__ == '__main__': print(*sys.argv[1:]); PContext().close(15)"
    ),
}


def test_a_torchrun_with_no_setting_for_it_is_made_to_wait_for_a_save(launch, tmp_path):
    for name, source in OLD_TORCH.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(source)
    (tmp_path / "torchrun").chmod(0o755)
    paths = {"PATH": str(tmp_path), "PYTHONPATH": str(tmp_path)}

    process = launch("train.py", program=["torchrun"], HESRPT_SAVE_SECONDS="300", **paths)

    assert process.communicate(timeout=30)[0] == "train.py\n300\n"


def test_a_refused_training_fails_at_once_with_the_reason(launch):
    refused = "[rank0]: hesrpt.elastic.errors.RefusedError: Not with FSDP."
    lines = [refused, "RuntimeError: Connection closed by peer", "failed (exitcode: 1)"]
    process = launch(f"import sys; print(*{lines}, sep='\\n', file=sys.stderr); sys.exit(1)")

    printed = process.communicate(timeout=30)[1]

    assert (printed.count(refused), process.returncode) == (1, GAVE_UP)
    assert printed.endswith("hesrpt: Not with FSDP.\n")


@pytest.mark.parametrize("own", [{}, {"KUBEFLOW_TRAINER_SERVER_URL": "https://kubeflow"}])
def test_a_trainer_is_pointed_at_the_launcher_and_past_any_proxy(launch, own):
    script = "import json, os; print(json.dumps(dict(os.environ)))"
    process = launch(script, HESRPT_JOB="a", http_proxy="http://proxy", NO_PROXY="inner", **own)

    variables = json.loads(process.communicate(timeout=30)[0])

    if own:
        assert own.items() <= variables.items()
    else:
        assert variables["KUBEFLOW_TRAINER_SERVER_URL"].startswith("http://127.0.0.1:")
        assert variables["no_proxy"] == "inner,127.0.0.1"


def test_lightnings_complaint_about_its_width_names_the_line_to_add():
    crashes = Crashes(retries=2)
    cause = "ValueError: You set `devices=1` and `num_nodes=1` in Lightning, but the product"

    assert "elastic.fit(" in [crashes.add(cause) for _ in range(3)][-1]


def test_no_number_of_resizes_uses_up_its_retries():
    crashes = Crashes(retries=0)
    for number in range(100):
        crashes.see_pods(frozenset({"a", f"pod-{number}"}))
        assert [crashes.add("exit 1") for _ in range(2)] == [None, None]

    crashes.see_pods(frozenset())
    assert "crashed 3 times" in crashes.add("exit 1")


@pytest.mark.parametrize("cause", ["Connection closed by peer", "it exited with code 143"])
def test_a_worker_that_only_lost_its_peer_holds_out_longer_but_not_for_ever(cause):
    crashes = Crashes(retries=2)

    verdicts = [crashes.add(cause) for _ in range(8)]

    assert [verdict is None for verdict in verdicts] == [True] * 7 + [False]
