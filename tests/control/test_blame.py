"""What becomes of a job whose pods a node has lost, or whose program has ended beside a sidecar."""

import pytest

from hesrpt.control.snapshot import Outcome, Pods
from hesrpt.control.status import Phase
from hesrpt.model.reasons import Problem, Reason
from tests.control.bench import Bench

LOST = Problem(Reason.PODS_LOST, "Node a rejected or lost pod p.")
LEFT_RUNNING = Problem(Reason.SIDECAR_RUNNING, "Container proxy keeps the pod from ending.")


def full_pool(**fields):
    """Job `it` has all 8 nodes, and `rival` would take any that it gave up."""
    bench = Bench(8)
    job = bench.submit("it", 1e4, p=1, **fields)
    bench.submit("rival", 1e9)
    bench.run(100)
    assert bench.widths() == {"it": 8, "rival": 0}
    return bench, job


@pytest.mark.parametrize(
    ("fields", "kept"), [({}, 3), ({"min_replicas": 6}, 6), ({"min_replicas": 2, "step": 2}, 4)]
)
def test_lost_pods_cost_a_job_nothing_while_they_may_yet_be_replaced_and_never_a_healthy_one(
    fields, kept
):
    bench, job = full_pool(**fields)
    bench.cluster.show_target(job, pods=Pods(3, 3, 3), trouble=LOST)

    bench.run(600)
    assert (bench.widths()["it"], bench.reason("it", "Scaled")) == (8, "PodsLost")
    bench.run(70)

    assert bench.widths() == {"it": kept, "rival": 8 - kept}


def stuck_beside_sidecars(bench, job, succeeded):
    outcome = Outcome(succeeded, bench.now, f"SidecarRunning: {LEFT_RUNNING.message}")

    def edit(view):
        if not (count := view.target.replicas):
            return view
        fields = {"pods": Pods(count, count, sick=count), "trouble": LEFT_RUNNING}
        return view._replace(target=view.target._replace(unseen_outcome=outcome, **fields))

    bench.cluster.show(job, edit)


@pytest.mark.parametrize("parkable", [True, False])
@pytest.mark.parametrize("phase", [Phase.SUCCEEDED, Phase.FAILED])
def test_a_job_that_has_ended_beside_sidecars_gives_up_the_pool_and_says_why(phase, parkable):
    bench, job = full_pool(parkable=parkable)
    ended_at = bench.now
    stuck_beside_sidecars(bench, job, phase is Phase.SUCCEEDED)

    bench.run(19)
    assert (bench.widths()["it"], bench.reason("it", "Scaled")) == (8, "SidecarRunning")
    bench.run(2)
    assert bench.widths() == {"it": 0, "rival": 8}
    bench.restart()
    bench.run(100)

    status = bench.status("it")
    assert (status.phase, status.finish_time, bench.finishes.names) == (phase, ended_at, ["it"])
    assert LEFT_RUNNING.message in status.condition("Finished").message


def test_sidecars_that_stop_soon_after_each_shard_end_nothing():
    bench, job = full_pool()
    for _ in range(5):
        stuck_beside_sidecars(bench, job, succeeded=False)
        bench.run(10)
        bench.cluster.show(job, lambda view: view)
        bench.run(10)

    assert (bench.status("it").phase, bench.widths()["it"]) == (Phase.RUNNING, 8)
