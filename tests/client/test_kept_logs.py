"""The shell that keeps a pod's log on the claim, and `hesrpt logs` reading it back."""

import os
import signal
import sys
from contextlib import suppress

import pytest

from tests.cli.rig.fixtures import Ran, forbidden
from tests.cli.rig.objects import an, pod, status
from tests.client import pods

CLAIM = an("PersistentVolumeClaim", "c", spec={"accessModes": ["ReadWriteMany"]})
UID = "uid-job-train"


@pytest.fixture
def submit(client, server):
    def submit(*command, **options):
        server.add(CLAIM)
        options.setdefault("keep_logs", True)
        client.submit("train", image="i", checkpoints="c", command=command, **options)
        server.change("ml/jobs/train", {"spec": {"selector": {"matchLabels": {"app": "train"}}}})
        return pods.pod_spec(server, "train")

    return submit


def kept_in(root):
    return [each.read_text() for each in sorted(root.glob("checkpoints/.hesrpt-logs/*/*/*.log"))]


@pytest.mark.parametrize("shell", pods.SHELLS)
def test_both_streams_are_kept_to_the_last_line_and_the_code_is_the_programs(
    submit, tmp_path, shell
):
    spec = submit("sh", "-c", 'seq 50000; echo "$1 $log" >&2; exit 3', "-", "a  b", env={"log": 1})
    whole = "".join(f"{number}\n" for number in range(1, 50001)) + "a  b 1\n"

    assert pods.run(spec, tmp_path, shell) == (3, whole)
    assert kept_in(tmp_path) == [whole]


@pytest.mark.parametrize("shell", pods.SHELLS)
@pytest.mark.parametrize(("handler", "code", "last"), [("save", 7, "saved\n"), ("0", 143, "")])
def test_sigterm_reaches_the_program_which_has_time_to_save(
    submit, tmp_path, shell, handler, code, last
):
    program = f"""
import signal, sys, time
def save(*_): time.sleep(0.2); print("saved"); sys.exit(7)
signal.signal(signal.SIGTERM, {handler} or signal.SIG_DFL)
print("ready", flush=True)
time.sleep(20)
"""
    process = pods.start(submit(sys.executable, "-c", program), tmp_path, shell)
    assert process.stdout.readline() == b"ready\n"

    process.terminate()

    assert (process.communicate()[0].decode(), process.returncode) == (last, code)
    assert kept_in(tmp_path) == [f"ready\n{last}"]


def test_a_daemon_that_the_program_leaves_does_not_keep_the_pod(submit, tmp_path):
    code, log = pods.run(submit("sh", "-c", "(sleep 30; echo late) & echo $!"), tmp_path)

    with suppress(ProcessLookupError):
        os.kill(int(log.split()[0]), signal.SIGKILL)
    assert (code, "late" in log) == (0, False)


@pytest.mark.parametrize("shell", pods.SHELLS)
def test_the_program_runs_even_if_the_claim_cannot_be_written(submit, tmp_path, shell):
    (tmp_path / "checkpoints").mkdir()
    (tmp_path / "checkpoints/.hesrpt-logs").touch()

    code, log = pods.run(submit("echo", "it ran"), tmp_path, shell)

    assert (code, "cannot be kept" in log, log.endswith("it ran\n")) == (0, True, True)


def test_it_can_be_turned_off_and_needs_a_claim(submit, run):
    assert submit("./go", keep_logs=False)["containers"][0]["command"] == ["./go"]
    assert "needs --checkpoints" in run("submit b --image i --keep-logs -- ./go").err


def test_a_command_whose_image_may_have_no_shell_is_left_as_it_is_by_default(submit):
    assert submit("/app/train", keep_logs=None)["containers"][0]["command"] == ["/app/train"]


@pytest.mark.parametrize("has_a_shell", [True, False])
def test_python_keeps_its_log_by_default_and_still_runs_with_no_shell(
    submit, tmp_path, has_a_shell
):
    spec = submit(sys.executable, "-c", "print('it ran'); exit(3)", keep_logs=None)

    ended = pods.run(spec, tmp_path, **({} if has_a_shell else {"PATH": str(tmp_path)}))

    assert (ended, kept_in(tmp_path)) == ((3, "it ran\n"), ["it ran\n"] * has_a_shell)


class History:
    """A job whose pods really run, and a server on which the reader's pod does too."""

    def __init__(self, spec, server, root):
        self.spec, self.server, self.root = spec, server, root
        self.spoil = lambda log: log
        server.admission.append(self._run_reader)

    def ran(self, name, index, says, *, stays=False):
        variables = {"JOB_COMPLETION_INDEX": str(index), "SAYS": says}
        _, log = pods.run(self.spec, self.root, pod=name, uid=UID, **variables)
        if stays:
            self.server.add(pod(name, index, spec={"nodeName": "n1"}))
            self.server.log(name, *log.splitlines(keepends=True))

    def _run_reader(self, item):
        item["metadata"]["name"] = name = f"reader-{len(self.server.requests)}"
        item["status"] = {"phase": "Succeeded"}
        log = self.spoil(pods.run(item["spec"], self.root)[1])
        self.server.log(name, *log.splitlines(keepends=True))


@pytest.fixture
def history(submit, server, tmp_path):
    spec = submit("sh", "-c", 'printf "$SAYS"', completions=2, gpus=1, run_as_user=7)
    server.change("ml/malleablejobs/train", {"status": status("Parked", resizes=2)})
    own = History(spec, server, tmp_path)
    own.ran("a0", 0, r"one\ntwo\r\377cut")
    own.ran("a1", 1, r"other\n")
    return own


def test_a_parked_jobs_log_is_read_by_a_pod_that_takes_no_slot_and_is_deleted(run, server, history):
    assert run("logs train") == Ran("one\ntwo\r\udcffcut\n")
    assert run("logs train --tail 1") == Ran("two\r\udcffcut\n")

    reader = server.bodies("POST ml/pods")[0]
    assert reader["metadata"]["ownerReferences"][0]["uid"] == "uid-malleablejob-train"
    assert reader["spec"]["securityContext"]["runAsUser"] == 7
    assert set(reader["spec"]["containers"][0]["resources"]["requests"]) == {"cpu", "memory"}
    assert not [path for path in server.objects if "/pods/" in path]


def test_a_resumed_jobs_log_is_whole_with_no_line_twice(run, server, history, clock):
    history.ran("b0", 0, r"three\n", stays=True)
    whole = "one\ntwo\r\udcffcut\nthree\n"

    assert run("logs train") == run("logs train --from-claim") == Ran(whole)
    assert "n1" in str(server.bodies("POST ml/pods")[0]["spec"]["affinity"])
    assert sorted(run("logs train --all-pods").out.split("\n")[:-1]) == [
        *("[a0] one", "[a0] two\r\udcffcut", "[a1] other", "[b0] three")
    ]
    assert run("logs train --from-pods").lines[1:] == ["three"]
    clock.at(5, server.log, "b0", "four\n")
    clock.at(9, server.remove, "ml/pods/b0")
    clock.at(9, server.change, "ml/malleablejobs/train", {"status": status("Succeeded")})
    assert run("logs train --follow") == Ran(f"{whole}four\n")


@pytest.mark.parametrize(
    ("tail", "shown", "readers"),
    [
        (0, "", 0),
        (2, "three\nfour\n", 0),
        (3, "two\r\udcffcut\nthree\nfour\n", 1),
        (9, "one\ntwo\r\udcffcut\nthree\nfour\n", 1),
    ],
)
def test_a_tail_reaches_back_past_a_resize(run, server, history, tail, shown, readers):
    history.ran("b0", 0, r"three\nfour\n", stays=True)

    assert run(f"logs train --tail {tail}") == Ran(shown)
    assert len(server.sent("POST ml/pods")) == readers


def test_a_pod_that_has_the_whole_log_needs_no_reader(run, server, submit, tmp_path):
    History(submit("echo", "all"), server, tmp_path).ran("a0", 0, "", stays=True)

    assert (run("logs train"), server.sent("POST ml/pods")) == (Ran("all\n"), [])


def test_nor_does_a_job_that_is_only_now_starting_unless_it_is_a_rerun(run, server, history):
    server.change("ml/malleablejobs/train", {"status": status("Running", resizes=1)})
    assert (run("logs train").out, server.sent("POST ml/pods")) == ("", [])

    server.change("ml/jobs/train", {"metadata": {"annotations": {"hesrpt.io/replaces": "x"}}})
    assert run("logs train").lines[0] == "one"


def test_a_claim_that_cannot_be_read_does_not_stop_following(run, server, history, clock):
    server.refuse("POST ml/pods", 403)
    clock.at(5, server.change, "ml/malleablejobs/train", {"status": status("Succeeded")})

    ran = run("logs train --follow")

    assert (ran.code, "are left out" in ran.err) == (0, True)


def test_a_user_who_may_not_create_pods_gets_the_present_log_and_is_told(run, server, history):
    server.refuse("POST ml/pods", 403)
    assert run("logs train") == forbidden()

    history.ran("b0", 0, r"three\n", stays=True)
    ran = run("logs train")
    assert (ran.out, ran.code, "are left out: refused" in ran.err) == ("three\n", 0, True)


@pytest.mark.parametrize(
    "spoil",
    [lambda log: log[:-20] + "\nend\n", lambda log: log.partition("\n")[2], lambda log: log[:-4]],
)
def test_a_log_that_was_cut_is_never_passed_off_as_whole(run, history, spoil):
    history.spoil = spoil

    assert run("logs train")[::2] == ("", 1)


def test_a_reader_that_cannot_start_is_given_up_and_deleted(run, server, history):
    stuck = {"reason": "Unschedulable", "message": "no node has room"}
    server.admission.append(lambda item: item.update(status={"conditions": [stuck]}))

    assert "has not started: no node has room" in run("logs train").err
    assert len(server.sent("DELETE ml/pods/*")) == 1


def test_an_image_with_no_shell_is_told_which_flag_to_pass(submit, run, server):
    submit("./go")
    failed = pod("a0", 0, exit_code=128, said='exec: "sh": executable file not found in $PATH')
    failed["status"]["containerStatuses"][0]["state"]["terminated"]["reason"] = "StartError"
    server.add(failed)
    server.change("ml/malleablejobs/train", {"status": status("Failed")})

    assert "--keep-logs" in run("wait train").err
