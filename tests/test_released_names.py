"""A program written against a release keeps working. released_names.txt is what was released."""

import dataclasses
import inspect
import pickle
from importlib import import_module
from unittest import mock

import pytest

from hesrpt.backends.simulated.cluster import SimulatedCluster
from hesrpt.compat.table import MODULES, NAMES
from hesrpt.control.snapshot import Snapshot
from hesrpt.model.job import JobSpec
from hesrpt.model.speedup import PowerLaw
from tests.control.bench import Bench
from tests.control.watched_job import WatchedJob
from tests.released_names import released

RELEASED = released()
NEED_A_FRAMEWORK = {
    "hesrpt.callbacks.huggingface": "transformers",
    "hesrpt.callbacks.lightning": "lightning",
}


def fields_of(class_):
    if dataclasses.is_dataclass(class_):
        return list(inspect.signature(class_).parameters)
    return list(getattr(class_, "_fields", getattr(class_, "model_fields", ())))


def check_arguments(function, written):
    """The old ones are in their old places under their old names, and any new one is optional."""
    positional, _, keywords = (part.split() for part in written.partition("*"))
    parameters = dict(inspect.signature(function).parameters)
    parameters.pop("self", None)
    assert [name.rstrip("=") for name in positional] == list(parameters)[: len(positional)]
    assert set(keywords) <= parameters.keys()
    required = {
        name
        for name, each in parameters.items()
        if each.default is each.empty and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    }
    assert required <= {*positional, *keywords}


@pytest.mark.parametrize("module", RELEASED)
def test_every_released_name_is_there_and_takes_the_same_arguments(module):
    if module in NEED_A_FRAMEWORK:
        pytest.importorskip(NEED_A_FRAMEWORK[module])
    old_fields = {}
    for entry in RELEASED[module]:
        path, is_called, arguments = entry.removesuffix(")").partition("(")
        class_name, _, name = path.rpartition(".")
        owner = getattr(import_module(module), class_name) if class_name else import_module(module)
        if class_name and name in fields_of(owner):
            old_fields.setdefault((class_name, owner), []).append(name)
        elif is_called:
            check_arguments(getattr(owner, name), arguments)
        else:
            assert hasattr(owner, name) or name in getattr(owner, "__annotations__", ()), path
    for (_, class_), fields in old_fields.items():
        public = [name for name in fields_of(class_) if not name.startswith("_")]
        assert public[: len(fields)] == fields


def test_the_table_lists_only_what_was_released():
    assert {f"hesrpt.{module}" for module in MODULES} <= RELEASED.keys()
    for path in NAMES:
        module, name = path.split(":")
        assert name in [entry.partition("(")[0] for entry in RELEASED[f"hesrpt.{module}"]]


def test_an_old_module_has_no_names_that_it_never_had():
    with pytest.raises(ImportError):
        from hesrpt.control.holding import Nothing  # noqa: F401
    with pytest.raises(ModuleNotFoundError):
        import_module("hesrpt.control.nothing")


def test_a_program_that_drives_the_cycle_by_its_old_parts_still_runs():
    from hesrpt.control.conditions import why_allocated
    from hesrpt.control.foresight import forecaster
    from hesrpt.control.moves import next_moves
    from hesrpt.control.outlooks import Outlooks
    from hesrpt.control.reporter import Reporter
    from hesrpt.control.state import State

    cluster, state, outlooks = SimulatedCluster(4), State(), Outlooks()
    cluster.submit("a", JobSpec(100, PowerLaw(0.5), resize_cost=0))
    state.account(cluster.snapshot())
    [(pool, job)] = state.jobs()
    pool.decide(0)

    assert (job.desired, job.has_turn, job.terms.spec.size) == (4, False, 100)
    assert (job.holding.promised, job.account.size, job.account.estimate(0)) == (0, 100, (100, 100))
    assert why_allocated(pool, job)[0] == "WholePool"
    assert next_moves(pool, 0).resizes == [(job, 4)]
    assert forecaster(pool, pool.question(0))().finish == [50]
    cluster.advance_to(outlooks.refresh(state))
    state.account(cluster.snapshot())
    outlooks.refresh(state)
    [report] = Reporter(cluster, outlooks=outlooks).publish(state=state)
    assert report.status.outlook.finish == 50.5


def test_the_old_mutable_classes_behave_as_they_did():
    from hesrpt.control.holding import WRITE_MEMORY, Holding
    from hesrpt.control.waiting import Wait, with_turns

    from hesrpt.policy.claims import Claim

    holding, wait = Holding(replicas=1, promised=2), Wait()
    holding.note_write(10, 5)
    for now in (0, 100):
        wait.observe(now, running=False, max_wait=100, resize_cost=0)

    assert (holding.held, holding.promised, holding.review_at()) == (5, 5, 10 + WRITE_MEMORY)
    assert with_turns([Claim(0, 1, 1, PowerLaw(1))], [wait], slots=1)[0].must_run
    wait.excuse()
    assert wait == Wait()


def test_a_write_to_an_old_name_reaches_the_new_one():
    from hesrpt.backends.kube import resizer as old
    from hesrpt.backends.kube.write import resizer as new

    original = new.Resizer
    with mock.patch("hesrpt.backends.kube.resizer.Resizer") as replaced:
        assert (new.Resizer, old.Resizer) == (replaced, replaced)
    with mock.patch("hesrpt.control.holding.WRITE_MEMORY", 1):
        assert import_module("hesrpt.control.settings").EXPECTATION_TIMEOUT == 1

    assert (new.Resizer, old.Resizer) == (original, original)


def test_a_write_to_an_old_attribute_takes_effect_or_raises():
    job = WatchedJob()

    job.retry_at = 5

    assert (job.expectations.stale_until, job.backoffs.stale_until) == (5, 5)
    for write in (
        lambda: setattr(job, "terms", None),
        lambda: setattr(job.backoffs, "stalled_at", 1),
    ):
        with pytest.raises(AttributeError):
            write()


def test_a_backend_that_passes_on_only_the_jobs_of_ours_still_tells_of_the_last_ones():
    class Wrapper:
        def __init__(self, real):
            self.resize, self.store, self.announce = real.resize, real.store, real.announce
            self.snapshot = lambda: Snapshot(*real.snapshot()[:3])

    bench = Bench(4, wrap=Wrapper)
    job = bench.submit("a")
    bench.run()

    bench.cluster.finish(job)
    bench.cluster.delete(job)
    bench.run()

    assert bench.finishes.names == ["a"]


def test_what_was_pickled_under_an_old_path_loads():
    ledger = pickle.loads(b"chesrpt.control.ledger\nLedger\n(F1.0\nF2.0\nF3.0\ntR.")

    assert ledger.work_at(3) == 4
