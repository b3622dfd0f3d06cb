"""What every Backend must do. It runs against the simulator and against a real control plane,
which is what shows that the one mirrors the other.

A subclass supplies the `world` fixture: a backend on four nodes, and the verbs used below. Pods
take two seconds to start and two to stop. Its `gpu_world` is the same, on two nodes of four slots.
"""

from hesrpt.control.backend import Resize, Verdict
from hesrpt.control.estimate.ledger import Ledger
from hesrpt.control.snapshot import Shape, pack_slots
from hesrpt.control.status import JobStatus, Phase


def view_of(world, name):
    return next((job for job in world.backend.snapshot().jobs if job.id.name == name), None)


def pods_of(world, name):
    """Live, placed, ready, unschedulable, terminating."""
    return view_of(world, name).target.pods[:5]


def slots(world):
    return world.backend.snapshot().pools["default"].slots


def resize(world, name, after, before=None, uid=None):
    view = view_of(world, name)
    before = view.target.replicas if before is None else before
    [result] = world.backend.resize([Resize(view.id, uid or view.target.uid, before, after)])
    return result.verdict


def submit(world, name, replicas=0, **pods):
    world.submit(name, **pods)
    world.becomes(lambda: bool((view := view_of(world, name)) and view.target), True)
    if replicas:
        assert resize(world, name, replicas) is Verdict.APPLIED
        world.becomes(lambda: pods_of(world, name), (replicas, replicas, replicas, 0, 0))


def nodes_of(world, name):
    """Those of its live pods that have one, and of those that are stopping."""
    footprint = view_of(world, name).target.footprint
    return sorted(node for node in footprint.live if node >= 0), sorted(footprint.stopping)


class BackendContract:
    def test_a_new_job_shows_its_spec_and_holds_nothing(self, world):
        submit(world, "a")
        view = view_of(world, "a")

        assert (view.spec.size, view.problem, view.stored) == (3600, None, None)
        assert (view.target.replicas, view.target.ends_itself) == (0, True)
        assert pods_of(world, "a") == (0, 0, 0, 0, 0)
        assert slots(world) == 4

    def test_a_resize_shows_at_once_and_its_pods_are_placed_before_they_are_ready(self, world):
        submit(world, "a")
        assert resize(world, "a", 3) is Verdict.APPLIED

        assert view_of(world, "a").target.replicas == 3
        world.becomes(lambda: pods_of(world, "a"), (3, 3, 0, 0, 0))
        world.becomes(lambda: pods_of(world, "a"), (3, 3, 3, 0, 0))
        assert slots(world) == 4

    def test_stopping_pods_keep_their_nodes_from_others(self, world):
        submit(world, "a", 4)
        submit(world, "b")
        resize(world, "a", 1)
        resize(world, "b", 3)

        world.becomes(lambda: pods_of(world, "a"), (1, 1, 1, 0, 3))
        world.becomes(lambda: pods_of(world, "b"), (3, 0, 0, 3, 0))
        world.becomes(lambda: pods_of(world, "a"), (1, 1, 1, 0, 0))
        world.becomes(lambda: pods_of(world, "b"), (3, 3, 3, 0, 0))

    def test_a_resize_from_another_count_or_of_another_target_changes_nothing(self, world):
        submit(world, "a", 2)

        assert resize(world, "a", 4, before=1) is Verdict.STALE
        assert resize(world, "a", 4, uid="another") is Verdict.STALE
        assert view_of(world, "a").target.replicas == 2

    def test_another_writer_is_named_and_outdates_the_snapshot(self, world):
        submit(world, "a", 2)
        view = view_of(world, "a")
        world.scale("a", 1, writer="gitops")

        [result] = world.backend.resize([Resize(view.id, view.target.uid, 2, 4)])

        assert result.verdict is Verdict.STALE
        world.becomes(lambda: view_of(world, "a").target.replicas, 1)
        assert view_of(world, "a").target.last_writer == "gitops"

    def test_a_finished_job_has_an_outcome_and_cannot_be_resized(self, world):
        submit(world, "a", 2)
        world.finish("a")

        world.becomes(lambda: bool(view_of(world, "a").target.outcome), True)
        target = view_of(world, "a").target
        assert (target.outcome.succeeded, target.draining, target.replicas) == (True, True, 0)
        assert resize(world, "a", 3) is Verdict.STALE

    def test_a_deleted_job_is_gone_but_its_pods_take_room(self, world):
        submit(world, "a", 3)
        world.delete("a")

        world.becomes(lambda: view_of(world, "a"), None)
        assert slots(world) == 1

    def test_nodes_join_and_fail(self, world):
        submit(world, "a", 4)
        world.fail_node()
        world.becomes(lambda: (slots(world), pods_of(world, "a")[2]), (3, 3))
        assert view_of(world, "a").target.replicas == 4

        world.add_nodes(2)
        world.becomes(lambda: slots(world), 5)

    def test_a_stored_status_comes_back(self, world):
        submit(world, "a")
        status = JobStatus(Phase.PARKED, resizes=2, ledger=Ledger(12.5, 1000.25, 0.0, 0))
        world.backend.store(view_of(world, "a").id, status)

        world.becomes(lambda: view_of(world, "a").stored, status)

    def test_a_report_is_seen_and_dated(self, world):
        submit(world, "a", 1)
        world.report("a", 0.25)

        world.becomes(lambda: bool(view_of(world, "a").report), True)
        assert view_of(world, "a").report.fraction == 0.25
        assert 0 < view_of(world, "a").report.time <= world.backend.snapshot().now

    def test_a_pod_without_its_image_is_placed_and_sick_and_says_why(self, world):
        submit(world, "a", is_broken=True)
        resize(world, "a", 2)

        world.becomes(lambda: view_of(world, "a").target.pods.sick, 2)
        assert pods_of(world, "a") == (2, 2, 0, 0, 0)
        assert "ImagePullBackOff" in view_of(world, "a").target.trouble.message

    def test_a_replica_must_fit_on_one_node_and_shows_which(self, gpu_world):
        submit(gpu_world, "a", gpus=3)
        target = view_of(gpu_world, "a").target
        assert (target.slots_per_replica, target.fit, target.footprint.shape) == (3, 2, Shape(3))
        assert gpu_world.backend.snapshot().pools["default"].nodes == pack_slots([4, 4])

        resize(gpu_world, "a", 3)
        gpu_world.becomes(lambda: pods_of(gpu_world, "a"), (3, 2, 2, 1, 0))
        assert nodes_of(gpu_world, "a") == ([0, 1], [])
        resize(gpu_world, "a", 0)
        gpu_world.becomes(lambda: nodes_of(gpu_world, "a"), ([], [0, 1]))

    def test_a_job_shows_the_nodes_that_it_can_use_and_once_deleted_takes_those(self, gpu_world):
        submit(gpu_world, "a", 3, gpus=1, only_node=1)
        target = view_of(gpu_world, "a").target
        assert (target.fit, target.footprint.shape) == (4, Shape(1, pack_slots([0, 4])))
        assert nodes_of(gpu_world, "a") == ([1, 1, 1], [])

        gpu_world.delete("a")
        gpu_world.becomes(lambda: view_of(gpu_world, "a"), None)
        assert gpu_world.backend.snapshot().pools["default"].nodes == pack_slots([4, 1])
