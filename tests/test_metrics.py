import pytest
import urllib3

from hesrpt.metrics.gauges import Gauges, Vitals
from hesrpt.metrics.history import History
from hesrpt.metrics.server import new_registry, serve
from hesrpt.model.errors import InputError
from hesrpt.model.pool import PoolSpec, Team
from tests.control.bench import Bench

POOL = {"pool": "default"}
TRAIN = POOL | {"job_namespace": "default", "malleablejob": "train"}


@pytest.fixture
def bench():
    bench = Bench(16)
    bench.registry = new_registry()
    bench.listeners.append(History(bench.registry))
    bench.restart()
    bench.registry.register(Gauges(lambda: Vitals(bench.now, bench.operator.summary)))
    return bench


def count_series(registry):
    return sum(len(family.samples) for family in registry.collect())


def test_a_jobs_gauges_move_with_the_clock_and_vanish_when_it_ends(bench):
    read = bench.registry.get_sample_value
    bench.submit("train", 400)
    bench.run(25)
    assert read("hesrpt_job_desired_replicas", TRAIN) == read("hesrpt_pool_used_slots", POOL) == 16
    assert read("hesrpt_job_progress", TRAIN) == read("hesrpt_job_running_slowdown", TRAIN) == 0.25
    finished = POOL | {"job_namespace": "default", "size_class": "small"}
    assert read("hesrpt_slowdown_count", finished) == 0

    bench.run_to_the_end()

    assert read("hesrpt_job_desired_replicas", TRAIN) is None
    assert read("hesrpt_slowdown_sum", finished) == 1
    assert read("hesrpt_flow_time_seconds_sum", finished) == 100
    assert read("hesrpt_jobs", POOL | {"phase": "Succeeded"}) == 1


def test_the_number_of_series_returns_to_its_baseline(bench):
    counts = []
    for batch in range(2):
        for number in range(30):
            bench.submit(f"job-{batch}-{number}", 10)
        bench.run(1)
        counts.append(count_series(bench.registry))
        bench.run_to_the_end()
        counts.append(count_series(bench.registry))

    assert counts[0] > counts[1] == counts[3]


def test_the_server_answers_probes_and_says_what_is_wrong(bench):
    server = serve("127.0.0.1:0", bench.registry, live=lambda: None, ready=lambda: "syncing")
    address = f"127.0.0.1:{server.server_address[1]}"
    try:
        paths = ("/healthz", "/readyz", "/metrics", "/")
        answers = [urllib3.request("GET", f"http://{address}{path}") for path in paths]
        with pytest.raises(InputError, match="--metrics-address"):
            serve(address, bench.registry, lambda: None, lambda: None)
    finally:
        server.shutdown()
        server.server_close()

    assert [answer.status for answer in answers] == [200, 503, 200, 404]
    assert answers[1].data == b"syncing\n"
    assert b"hesrpt_leader 1.0" in answers[2].data


def test_declared_and_real_work_are_counted_for_the_same_jobs(bench):
    bench.submit("padded", 400, declared={"size": 4000})
    bench.submit("silent", 900, declared={"has_size": False})
    bench.run_to_the_end()

    read, team = bench.registry.get_sample_value, POOL | {"job_namespace": "default"}
    assert read("hesrpt_declared_work_seconds_total", team) == 4000
    assert read("hesrpt_real_work_seconds_total", team) == pytest.approx(400)
    assert read("hesrpt_slowdown_count", team | {"size_class": "undeclared"}) == 1


def test_a_teams_slot_seconds_add_up_through_resizes_and_outlast_its_jobs(bench):
    bench.cluster.pool = PoolSpec(teams=(Team("a", limit=4),))
    for name, size in [("short", 100), ("long", 500)]:
        bench.submit(name, size, p=1).team = "a"

    def used_after(seconds):
        bench.run(seconds)
        return bench.registry.get_sample_value(
            "hesrpt_team_slot_seconds_total", POOL | {"team": "a"}
        )

    assert [used_after(seconds) for seconds in (10, 90, 900)] == pytest.approx([40, 400, 600])
