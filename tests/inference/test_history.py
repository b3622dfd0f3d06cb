"""What is kept of finished jobs, and what is concluded from it."""

from collections import Counter
from itertools import count

import pytest

from hesrpt.inference.history import JobHistory, Run
from hesrpt.inference.pauses import Pauses, PauseTimer
from hesrpt.inference.priors import Basis, Priors, Source
from hesrpt.model.job import JobSpec
from hesrpt.model.speedup import PowerLaw

SPEC = JobSpec(1000, PowerLaw(0.5), max_replicas=8)
_numbers = count()


def run(size=100, declared=1000, family="", **more):
    number = next(_numbers)
    return Run(f"uid-{number}", number, family, 8, size, declared, size == declared, **more)


def prior_after(runs, user="ann", family="", spec=SPEC):
    history, priors = JobHistory(), Priors()
    for owner, each in runs:
        history.add("pool", owner, each)
    priors.update(history.of_pool("pool"))
    return priors.of(user, family, spec)


def median_after(*args, **options):
    return prior_after(*args, **options).belief.quantile(0.5)


def test_a_declaration_stands_until_its_users_record_says_otherwise():
    accurate = [("ann", run(1000)) for _ in range(10)]

    assert prior_after([]).belief is None
    assert prior_after(accurate).belief is None
    assert prior_after([("ann", run())]).belief is not None


def test_trust_is_won_back():
    runs = [("ann", run(size)) for size in [100] * 5 + [1000] * 5]

    assert prior_after(runs[:6]).belief is not None
    assert prior_after(runs).belief is None


def test_a_users_ratio_carries_over_to_other_declarations():
    runs = [("ann", run(size / 10, size)) for size in (500, 2000, 3000, 9000)]

    assert median_after(runs) == pytest.approx(100, rel=0.15)
    assert prior_after(runs).basis == pytest.approx(Basis(Source.USER, 4, 0.1))


def test_one_very_short_run_leaves_room_for_the_next_to_be_as_declared():
    assert prior_after([("ann", run(1))]).belief.quantile(0.95) > 500


def test_one_namespace_cannot_make_another_doubted_but_most_of_a_pool_can():
    flood = [("bob", run(1)) for _ in range(300)]
    careful = [(user, run(1000)) for user in ("dee", "eve", "fay")]

    assert prior_after(flood).belief is None
    assert prior_after([*flood, ("cy", run())]).basis.source is Source.POOL
    assert prior_after([*flood, ("cy", run()), *careful]).belief is None


def test_others_cannot_outvote_a_namespaces_own_record():
    others = [(user, run(1)) for user in ("bob", "cy") for _ in range(100)]

    assert prior_after([*others, *(("ann", run(1000)) for _ in range(3))]).belief is None
    own = [("ann", run(500)) for _ in range(6)]
    assert median_after(others + own) == pytest.approx(median_after(own), rel=0.1)


def test_with_no_size_a_job_is_taken_for_its_family_or_else_the_default():
    sizes = {"etl": 50, "train": 50_000}
    runs = [("ann", run(size, None, name)) for _ in range(4) for name, size in sizes.items()]
    spec = SPEC.without_size()

    assert median_after([], spec=spec) == pytest.approx(3600, rel=0.02)
    assert prior_after([], spec=spec).basis.source is Source.DEFAULT
    for name, size in sizes.items():
        assert median_after(runs, family=name, spec=spec) == pytest.approx(size, rel=0.15)
    assert prior_after(runs, family="etl", spec=spec).basis == Basis(Source.FAMILY, 4, 50)


def test_a_familys_curve_and_pauses_outlast_runs_that_showed_none():
    first = run(family="a", speedup=PowerLaw(0.3), pauses=Pauses(100, 10))
    later = [run(family="a", pauses=Pauses(shrink=20)), run(family="a"), run(family="b")]
    runs = [("ann", each) for each in (first, *later)]

    assert prior_after(runs, family="a")[2:] == (PowerLaw(0.3), Pauses(100, 20))
    assert prior_after(runs, family="b")[2:] == (None, Pauses())
    assert prior_after(runs, "bob", family="a")[2:] == (None, Pauses())


def test_a_busy_family_does_not_crowd_out_a_rare_one():
    history = JobHistory()
    for family in ["weekly"] * 20 + ["hourly"] * 200:
        history.add("pool", "ann", run(family=family))

    kept = Counter(each.family for each in history.of_pool("pool")["ann"].runs)
    assert kept == {"hourly": 48, "weekly": 8}


def test_a_record_is_bounded_however_many_families_there_are():
    history = JobHistory()
    for number in range(1500):
        history.add("pool", "ann", run(family=f"family-{number // 10}"))
        assert len(history.of_pool("pool")["ann"].runs) <= 48 + 32 * 8

    assert len({each.family for each in history.of_pool("pool")["ann"].runs}) == 32


def test_past_500_records_the_idlest_is_deleted():
    saved = []
    history = JobHistory(save=saved.append)
    for user in [*range(500), 0, 500]:
        history.add("pool", str(user), run())

    assert len(history.of_pool("pool")) == 500
    assert [record.user for record in saved if not record.runs] == ["1"]


def test_a_run_counts_once_and_a_pretence_is_not_saved():
    saved, once = [], run()
    history = JobHistory(save=saved.append)
    history.add("pool", "ann", once)
    history.add("pool", "ann", once)
    history.add("held", "ann", run(), durable=False)

    assert [(record.pool, record.runs) for record in saved] == [("pool", (once,))]
    assert history.of_pool("held")


@pytest.mark.parametrize(("every", "least", "most"), [(5, 118, 120), (3000, 30, 40)])
def test_a_pause_is_timed_as_well_as_the_reports_allow(every, least, most):
    timer = PauseTimer(Pauses())
    timer.start(1000, 0.2, expected=30, grew=True)
    for number in range(1, 5):
        timer.record(1120 + number * every, 0.2 + number * every * 1e-5)

    assert least < timer.timed.grow < most
    assert timer.timed.shrink is None
