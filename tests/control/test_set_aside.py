"""A job that makes the cycle raise is named and set aside, and all others go on."""

import pytest

from hesrpt.backends.dry_run import DryRun
from hesrpt.control import apply
from hesrpt.control.cache import pool
from hesrpt.control.cache.job import TrackedJob
from hesrpt.control.cache.listener import Listener
from hesrpt.control.report import forecasts, publisher
from hesrpt.control.status import Phase
from tests.control.bench import Bench

# A job with this step is the one that the planted bugs trip over.
CURSED = {"step": 7, "max_replicas": 2}


def is_cursed(job):
    return job.view.spec.step == 7


def cursed_in(state):
    return sum(each.bounds.step == 7 for each in state.demands)


BUGS = {
    "observing": (TrackedJob, "observe", lambda job, view, *_: view.spec.step == 7),
    "deciding": (pool, "decide", lambda state, _: cursed_in(state)),
    "applying": (apply, "next_moves", lambda at, _: any(map(is_cursed, at.jobs.values()))),
    "forecasting": (forecasts, "forecast", lambda state, *_: cursed_in(state)),
    "publishing": (publisher, "basis_of", is_cursed),
}


@pytest.fixture
def plant(monkeypatch):
    def plant(owner, name, trips):
        sound = getattr(owner, name)

        def buggy(*arguments):
            if trips(*arguments):
                raise OverflowError("planted")
            return sound(*arguments)

        monkeypatch.setattr(owner, name, buggy)

    return plant


def new_bench(**options):
    bench = Bench(**options)
    bench.cluster.expects_faults = True
    return bench


def set_aside(bench):
    return {name for name in bench.jobs if bench.reason(name, "Accepted") == "SetAside"}


@pytest.mark.parametrize("bug", BUGS)
def test_it_is_named_keeps_its_pods_and_its_work_and_comes_back_when_edited(plant, bug, caplog):
    bench = new_bench(nodes=8)
    bench.submit("before", 1e5, max_replicas=1)
    bench.submit("odd", 1e5, max_replicas=1)
    bench.run(100)
    plant(*BUGS[bug])

    bench.edit("odd", **CURSED)
    bench.submit("after", 1e5)
    bench.run(1000)

    assert bench.widths() == {"before": 1, "odd": 1, "after": 6}
    assert set_aside(bench) == {"odd"}
    assert "OverflowError('planted')" in bench.status("odd").condition("Accepted").message
    assert bench.events("odd").count("SetAside") == 1
    assert [(each.message, each.job) for each in caplog.records] == [
        ("set aside", str(bench.jobs["odd"].id))
    ]

    bench.edit("odd", step=1, min_replicas=2)
    bench.run()

    assert (bench.widths(), set_aside(bench)) == ({"before": 1, "odd": 2, "after": 5}, set())
    assert bench.counted("odd") == pytest.approx(1101, abs=1)


def test_many_are_found_at_once_among_many_and_the_others_finish(plant):
    plant(*BUGS["deciding"])
    bench = new_bench(nodes=32)
    for number in range(20):
        bench.submit(f"job-{number}", 100, **(CURSED if number % 3 == 0 else {}))

    bench.run(1000)

    assert set_aside(bench) == {f"job-{number}" for number in range(0, 20, 3)}
    assert len(bench.finishes.names) == 13


def test_if_it_takes_two_jobs_then_the_later_one_is_set_aside(plant):
    plant(pool, "decide", lambda state, _: cursed_in(state) > 1)
    bench = new_bench()
    for name in ("first", "b", "c", "second", "e"):
        bench.submit(name, 1e5, **(CURSED if len(name) > 1 else {}))
        bench.run()

    assert set_aside(bench) == {"second"}


def test_a_fault_that_no_rehearsal_repeats_is_still_laid_at_the_right_job():
    class Metrics(Listener):
        def changed(self, _, job):
            assert job.id.name != "odd"

    bench = new_bench(nodes=4)
    bench.listeners.append(Metrics())
    bench.restart()
    bench.submit("odd")
    bench.submit("sound")
    bench.run()

    assert (bench.widths(), set_aside(bench)) == ({"odd": 0, "sound": 4}, {"odd"})


def test_one_that_keeps_changing_is_tried_ever_less_often_and_seen_to_end(plant):
    bench = new_bench(nodes=4)
    odd = bench.submit("odd", 600, **CURSED)
    bench.run()
    plant(*BUGS["deciding"])
    bench.submit("sound", 1e5)

    for second in range(500):
        bench.cluster.show_target(odd, last_writer=str(second))
        bench.run()
    assert 3 <= bench.events("odd").count("SetAside") <= 8
    bench.run(500)

    assert (bench.status("odd").phase, bench.widths()) == (Phase.SUCCEEDED, {"sound": 4})


def test_a_fault_that_is_no_jobs_is_raised_and_blames_nobody(plant):
    bench = new_bench()
    bench.submit("a")
    bench.run()
    plant(pool, "decide", lambda state, _: state.demands)
    bench.submit("b")

    with pytest.raises(OverflowError):
        bench.run()

    assert "SetAside" not in bench.events("a") + bench.events("b")


def test_a_dry_run_survives_it_too(plant):
    plant(*BUGS["observing"])
    bench = new_bench(nodes=4, dry_run=True, wrap=lambda real: DryRun(real, everything=False))
    bench.submit("odd", **CURSED)
    bench.submit("sound")
    bench.run()

    assert set_aside(bench) == {"odd"}
    assert "have 4 replicas" in bench.status("sound").condition("Allocated").message
