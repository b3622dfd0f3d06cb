"""Reports, learning and overruns."""

import random
from statistics import fmean

import pytest

from hesrpt.model.speedup import Amdahl, Measured, PowerLaw
from tests.control.bench import Bench

WIDTHS = (2, 8, 32)


def run_with_reports(bench, name, blur, widths=WIDTHS, reports=20):
    """`blur` is given the true fraction done, and returns what the job says."""
    job = bench.jobs[name]
    for width in widths:
        bench.edit(name, min_replicas=width, max_replicas=width)
        for _ in range(reports):
            bench.run(60)
            bench.cluster.report(job, blur(job.work_at(bench.now) / job.truth.size))
    bench.run()
    return bench.status(name).learned


def noisy_gains(seed):
    chance, last = random.Random(seed), [0.0, 0.0]

    def blur(done):
        last[:] = done, last[1] + (done - last[0]) * chance.gauss(1, 0.05)
        return last[1]

    return blur


def noisy_totals(seed):
    chance = random.Random(seed)
    return lambda done: done * chance.gauss(1, 0.05)


@pytest.mark.parametrize("noise", [noisy_gains, noisy_totals])
@pytest.mark.parametrize("seed", range(10))
def test_p_is_learned_from_noisy_reports_at_three_widths(noise, seed):
    bench = Bench(32)
    bench.submit("a", 20_000, p=0.5, declared={"speedup": PowerLaw(0.9)}, resize_cost=30)

    learned = run_with_reports(bench, "a", noise(seed))

    assert learned.speedup.p == pytest.approx(0.5, abs=0.05)
    assert learned.size == pytest.approx(20_000, rel=0.15)
    assert bench.status("a").declared == (20_000, PowerLaw(0.9))


@pytest.mark.parametrize(
    ("truth", "declared"),
    [
        (Amdahl(0.8), Amdahl(0.99)),
        (Measured.through([(8, 3), (32, 4)]), Measured.through([(8, 9), (32, 16)])),
    ],
)
def test_each_kind_of_curve_is_refitted_as_its_own_kind(truth, declared):
    bench = Bench(32)
    bench.submit("a", 20_000, speedup=truth, declared={"speedup": declared, "size": 5000})

    learned = run_with_reports(bench, "a", noisy_gains(0))

    assert type(learned.speedup) is type(truth)
    assert learned.speedup(32) == pytest.approx(truth(32), rel=0.1)


@pytest.mark.parametrize("mishap", ["rollback", "stall"])
def test_a_rollback_or_a_stall_sets_progress_back_but_teaches_nothing(mishap):
    bench = Bench(32)
    job = bench.submit("a", 20_000, p=0.5, declared={"speedup": PowerLaw(0.9)})

    def blur(done):
        if done < 0.15:
            return done
        return done - 0.05 if mishap == "rollback" else max(0.15, done - 0.05)

    learned = run_with_reports(bench, "a", blur)

    assert learned.speedup.p == pytest.approx(0.5, abs=0.02)
    done = job.work_at(bench.now) / 20_000
    assert bench.status("a").progress_at(bench.now) == pytest.approx(done - 0.05, abs=0.005)


def test_one_width_corrects_the_size_and_leaves_the_curve():
    bench = Bench(4)
    bench.submit("a", 20_000, declared={"size": 1e6})

    learned = run_with_reports(bench, "a", lambda done: done, widths=[4], reports=3)

    assert learned[:2] == (pytest.approx(20_000), PowerLaw(0.5))


def test_a_report_made_during_a_pause_does_not_make_the_job_look_slow():
    bench = Bench(16)
    job = bench.submit("a", 20_000, max_replicas=4, resize_cost=30)
    bench.run(100)
    bench.edit("a", max_replicas=16)
    for wait in (5, 30, 30):
        bench.run(wait)
        bench.cluster.report(job, job.work_at(bench.now) / 20_000)
    bench.run()

    assert bench.status("a").learned.size == pytest.approx(20_000)


def test_what_was_learned_survives_a_restart_and_is_built_on():
    bench = Bench(32)
    bench.submit("a", 20_000, p=0.5, declared={"speedup": PowerLaw(0.9)})
    before = run_with_reports(bench, "a", lambda done: done, widths=[2])
    bench.restart()
    bench.run()
    assert bench.status("a").learned == before

    after = run_with_reports(bench, "a", lambda done: done, widths=[32])
    assert after.speedup.p == pytest.approx(0.5, abs=0.01)


def test_a_first_report_moves_a_job_up_without_shrinking_its_size():
    bench = Bench(1)
    bench.submit("fresh", 8000)
    resumed = bench.submit("resumed", 10_000)
    bench.run()
    bench.cluster.report(resumed, 0.9)
    bench.run()

    assert bench.widths() == {"fresh": 0, "resumed": 1}
    assert bench.status("resumed").learned is None


def test_an_overrun_is_flagged_and_loses_its_priority():
    bench = Bench(16)
    bench.submit("liar", 1e6, declared={"size": 100})
    bench.submit("honest", 10_000)
    bench.run(10)
    assert bench.widths()["liar"] == 16

    bench.run(2500)

    assert bench.widths()["honest"] > bench.widths()["liar"]
    assert bench.reason("liar", "EstimateHolds") == "Overrun"
    assert bench.events("liar").count("Overrun") == 1


def mean_slowdown_of_the_others(declared, seed):
    chance, bench = random.Random(seed), Bench(32)
    bench.submit("big", 200_000, p=0.8, declared={"size": declared}, resize_cost=30)
    for number in range(40):
        bench.submit(f"job-{number}", chance.lognormvariate(8, 1), p=0.8, resize_cost=30)
        bench.run(chance.expovariate(1 / 600))
    bench.run_to_the_end()
    return fmean(bench.status(name).slowdown for name in bench.jobs if name != "big")


@pytest.mark.parametrize("declared", [2000, 1e-6])
def test_under_declaring_costs_the_others_little_however_tiny(declared):
    ratios = [
        mean_slowdown_of_the_others(declared, seed) / mean_slowdown_of_the_others(200_000, seed)
        for seed in range(3)
    ]
    assert max(ratios) < 1.1
