"""`hesrpt logs`."""

import os
import sys
from unittest.mock import Mock

import pytest

from tests.cli.rig.api_server import NO_ANSWER
from tests.cli.rig.fixtures import Ran, forbidden, refused
from tests.cli.rig.objects import malleable_job, pod, pod_status, status, workload

TRAIN = "ml/malleablejobs/train"
NO_POD = "train is {}, and has no pod that has started. A log goes with its pod.\n"


@pytest.fixture(autouse=True)
def _a_running_job(server):
    server.add(malleable_job(status=status("Running", 2)), workload())


@pytest.fixture
def start(server):
    """Adds pods that have each logged their own name."""

    def start(*pods):
        server.add(*pods)
        for name in (each["metadata"]["name"] for each in pods):
            server.log(name, f"{name}\n")

    return start


@pytest.fixture
def finish(server):
    """Ends the job, and with it those pods."""

    def finish(*pods):
        for name in pods:
            server.change(f"ml/pods/{name}", {"status": pod_status(exit_code=0)})
        server.change(TRAIN, {"status": {"phase": "Succeeded"}})

    return finish


@pytest.mark.parametrize(
    ("pods", "first"),
    [
        ([pod("a", 10), pod("b", 2), pod("c", 0, app="other")], "b"),
        ([pod("db-1-10"), pod("db-5-2")], "db-5-2"),
        ([pod("a", 1, created=-5), pod("b-xyz")], "b-xyz"),
        ([pod("a", 0, created=-60), pod("b", 0, created=-30)], "b"),
        ([pod("a", 0, exit_code=1, created=-30), pod("b", 0, created=-60)], "b"),
        ([pod("a", 0, status={"containerStatuses": None}), pod("b", 1)], "b"),
        ([pod("a", 0, exit_code=0), pod("b", 1, exit_code=1)], "a"),
    ],
)
def test_the_first_replica_is_the_newest_started_pod_of_the_lowest_rank(run, start, pods, first):
    start(*pods)

    assert run("logs train") == Ran(f"{first}\n")


@pytest.mark.parametrize("flags", ["", "--follow"])
@pytest.mark.parametrize(("exit_code", "shown"), [(1, "b"), (143, "a")])
def test_a_job_that_failed_shows_the_pod_that_made_it_fail(
    run, server, start, flags, exit_code, shown
):
    server.change(TRAIN, {"status": {"phase": "Failed"}})
    start(pod("a", 0, exit_code=143), pod("b", 1, exit_code=exit_code))

    assert run(f"logs train {flags}") == Ran(f"{shown}\n")


def test_with_all_pods_each_line_has_its_pods_name(run, server, start):
    start(pod("b", 0), pod("a", 1))
    server.log("b", "more\n")

    assert run("logs train --all-pods") == Ran("[b] b\n[b] more\n[a] a\n")


@pytest.mark.parametrize(("tail", "shown"), [(0, ""), (2, "2\n3\n"), (9, "1\n2\n3\n")])
def test_a_tail_is_the_last_lines(run, server, tail, shown):
    server.add(pod("a"))
    server.log("a", "1\n", "2\n", "3\n")

    assert run(f"logs train --tail {tail}") == Ran(shown)


def test_a_log_is_passed_on_byte_for_byte(run, server):
    server.add(pod("a"))
    server.log("a", "\x1b[1m日本 \udcff\n", "50%\r100%")

    assert run("logs train") == Ran("\x1b[1m日本 \udcff\n50%\r100%")


def test_the_log_is_of_the_jobs_own_container_and_not_of_one_that_was_injected(run, server, start):
    start(pod("a", spec={"containers": [{"name": "injected"}, {"name": "main"}]}))

    assert run("logs train") == Ran("a\n")
    assert [each.query for each in server.sent("GET ml/pods/a/log")] == [
        {"container": "main", "timestamps": "true", "follow": "false"}
    ]


def test_a_listed_kind_has_logs_too(run, server, start):
    server.add(malleable_job(kind="ReplicaSet"), workload("ReplicaSet"))
    start(pod("a"))

    assert run("logs train --scale-kind apps/v1/replicasets/ReplicaSet") == Ran("a\n")


def test_without_a_pod_it_says_why(run, server):
    server.add(malleable_job(namespace="cv"))

    assert run("logs train") == Ran(err=NO_POD.format("Running"))
    assert run("logs train -n cv") == Ran(err=NO_POD.format("Pending"))
    assert run("logs trian") == refused("there is no MalleableJob 'trian' in namespace ml")


@pytest.mark.parametrize(
    "target", [workload(consents_to="another"), workload(spec={"selector": {"matchLabels": {}}})]
)
def test_the_pods_of_others_are_never_shown(run, server, start, target):
    server.add(target)
    start(pod("a"))

    assert run("logs train") == Ran(err=NO_POD.format("Running"))


@pytest.mark.parametrize("complaint", [b"unable to retrieve logs\n", b"That container is gone\n"])
def test_a_complaint_of_the_kubelet_is_not_part_of_the_log(run, server, start, complaint):
    start(pod("a"))
    server.answer("GET */log", 200, complaint + b"2026-01-01T12:00:00Z a\n")

    assert run("logs train") == Ran("a\n")


@pytest.mark.parametrize("code", [400, 404])
def test_a_pod_that_has_just_gone_is_no_error(run, server, start, code):
    start(pod("a", 0), pod("b", 1))
    server.refuse("GET ml/pods/a/log", code)

    assert run("logs train --all-pods") == Ran("[b] b\n")


@pytest.mark.parametrize("flags", ["", "--follow"])
@pytest.mark.parametrize("what", ["ml/pods", "ml/pods/a/log"])
def test_a_missing_right_is_named_at_once(run, server, start, what, flags):
    start(pod("a"))
    server.refuse(f"GET {what}", 403)

    assert run(f"logs train {flags}") == forbidden()
    assert len(server.sent(f"GET {what}")) == 1


def test_a_log_that_cannot_be_reached_is_tried_five_times_ever_more_slowly(run, server, start):
    start(pod("a"))
    server.refuse("GET ml/pods/a/log", 502)

    assert run("logs train").code == 1
    times = [each.time for each in server.sent("GET ml/pods/a/log")]
    assert times == pytest.approx([0, 0.2, 0.6, 1.2, 2])


def test_following_shows_each_line_as_it_comes_and_stops_with_the_job(
    run, server, clock, start, finish
):
    seen = []
    start(pod("a", 0), pod("b", 1))
    clock.at(5.2, server.log, "a", "step 1\n")
    clock.at(5.3, lambda: seen.append(run.shown()))
    clock.at(7.2, server.log, "a", "done")
    clock.at(7.5, finish, "a", "b")

    assert run("logs train -f") == Ran("a\nstep 1\ndone")
    assert (seen, clock.now) == (["a\nstep 1\n"], 8)
    assert len([each for each in server.sent("GET */log") if each.time < 7]) == 1


def test_following_goes_on_through_a_pause_and_reads_a_new_pod_from_its_first_line(
    run, server, clock, start, finish
):
    clock.at(1.5, start, pod("a", 0))
    clock.at(1.6, server.log, "a", "saved\n")
    clock.at(3.5, server.remove, "ml/pods/a")
    clock.at(9.5, start, pod("b", 0))
    clock.at(9.6, server.log, "b", "resumed\n")
    clock.at(12.5, finish, "b")

    assert run("logs train -f --tail 1") == Ran("saved\nb\nresumed\n")


def test_following_moves_to_rank_0_as_soon_as_that_starts(run, server, clock, start, finish):
    start(pod("b", 1), pod("c", 2))
    clock.at(2.5, start, pod("a", 0))
    clock.at(3.5, server.log, "b", "later from b\n")
    clock.at(3.6, server.log, "a", "later from a\n")
    clock.at(5.5, finish, "a", "b", "c")

    assert run("logs train -f") == Ran("b\na\nlater from a\n")


def test_following_goes_back_to_a_pod_that_is_the_first_again(run, server, clock, start, finish):
    start(pod("b", 1))
    clock.at(1.5, start, pod("a", 0))
    clock.at(2.5, server.log, "b", "unseen\n")
    clock.at(3.5, server.remove, "ml/pods/a")
    clock.at(4.5, server.log, "b", "first again\n")
    clock.at(5.5, finish, "b")

    assert run("logs train -f") == Ran("b\na\nfirst again\n")


def test_following_stays_with_its_pod_when_others_of_that_rank_start(
    run, server, clock, start, finish
):
    start(pod("old"))
    clock.at(1.5, start, pod("new", created=1))
    clock.at(3.5, server.log, "old", "still old\n")
    clock.at(5.5, finish, "old", "new")

    assert run("logs train -f") == Ran("old\nstill old\nnew\n")


def test_following_all_pods_takes_in_those_that_a_resize_adds(run, server, clock, start, finish):
    start(pod("b", 1))
    clock.at(1.5, start, pod("a", 0), pod("c", 2))
    clock.at(3.5, server.log, "b", "more\n")
    clock.at(5.5, finish, "a", "b", "c")

    assert run("logs train -f --all-pods") == Ran("[b] b\n[a] a\n[c] c\n[b] more\n")


def test_a_pod_that_has_ended_is_not_read_again_and_again(run, server, clock, start, finish):
    start(pod("a", 0, exit_code=1))
    clock.at(20.5, finish)

    assert run("logs train -f") == Ran("a\n")
    assert {each.time for each in server.sent("GET */log")} == {0}


@pytest.mark.parametrize("what", ["GET ml/pods/a/log", f"GET {TRAIN}"])
def test_following_outlasts_an_outage_and_loses_nothing(run, server, clock, start, finish, what):
    start(pod("a"))
    server.refuse(what, NO_ANSWER, after=what.endswith("train"))
    clock.at(5, server.log, "a", "meanwhile\n")
    clock.at(20, server.recover)
    clock.at(30.5, server.log, "a", "after\n")
    clock.at(31.5, finish, "a")

    assert run("logs train -f") == Ran("a\nmeanwhile\nafter\n")


def test_last_lines_that_a_cut_stream_left_out_are_fetched_at_the_end(
    run, server, clock, start, finish
):
    start(pod("a"))
    server.answer("GET ml/pods/a/log", 200, b"", times=1)
    clock.at(0.5, server.remove, TRAIN)

    assert run("logs train -f") == Ran("a\n")


def test_a_pod_that_outlives_its_job_gets_ten_seconds_for_its_last_lines(
    run, server, clock, start, finish
):
    start(pod("a"))
    clock.at(1.5, finish)
    clock.at(11, server.log, "a", "in time\n")
    clock.at(13, server.log, "a", "too late\n")

    assert (run("logs train -f"), clock.now) == (Ran("a\nin time\n"), 12)


def test_following_does_not_go_on_to_another_job_of_the_same_name(run, server, clock, start):
    clock.at(1.5, server.add, malleable_job(uid="new", status=status()))
    clock.at(1.5, start, pod("a"))

    assert run("logs train -f") == Ran()


def test_following_ends_quietly_when_the_reader_of_its_pipe_has_gone(
    run, clock, start, monkeypatch
):
    def close_the_pipe():
        sys.stdout.buffer.write = Mock(side_effect=BrokenPipeError)
        start(pod("a"))

    monkeypatch.setattr(os, "_exit", exit_at_once := Mock())
    clock.at(0.5, close_the_pipe)
    clock.ctrl_c_at = 1.5

    run("logs train -f")

    exit_at_once.assert_called_once_with(0)
