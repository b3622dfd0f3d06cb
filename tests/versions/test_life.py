"""What must work on every version that the chart claims."""

from tests.e2e.rig import objects
from tests.e2e.rig.objects import GPU
from tests.e2e.rig.waiting import becomes, until

POOLS = "/apis/hesrpt.io/v1alpha1/malleablepools"


def running(cluster):
    """For each Job that has not ended: the width that it was given, and its running pods."""
    owners = [
        pod["metadata"]["ownerReferences"][0]["name"]
        for pod in cluster.pods()
        if pod["status"]["phase"] == "Running"
    ]
    return {name: (width, owners.count(name)) for name, width in cluster.widths().items()}


def finish(cluster, name):
    def has_succeeded():
        for pod in cluster.pods():
            if pod["metadata"]["ownerReferences"][0]["name"] == name:
                cluster.end_pod(pod)
        return cluster.phase(name) == "Succeeded"

    until(has_succeeded, 60, f"{name} to succeed")


def test_a_job_goes_through_its_life(cluster, release, operator, owner):
    def submit(name, *flags):
        owner(
            "submit", name, "--image=trainer:1", "--pool=gpu", "--p=.8", "--resize-cost=0", *flags
        )

    def expect(**widths):
        expected = {name: (width, width) for name, width in widths.items()}
        becomes(lambda: running(cluster), expected, 90)

    cluster.create(objects.pool("gpu", slot={GPU: 1, "cpu": "500m"}))
    cluster.add_nodes(1, "first", **{GPU: "2"})
    submit("long", "--size=100h")
    expect(long=2)

    # It grows with the pool.
    cluster.add_nodes(1, "second", **{GPU: "2"})
    expect(long=4)

    # It shrinks for a short job, and is parked when a second one needs the rest.
    submit("short", "--size=10m", "--max-replicas=2")
    expect(long=2, short=2)
    submit("other", "--size=10m", "--min-replicas=2", "--max-replicas=2")
    expect(long=0, short=2, other=2)
    becomes(lambda: cluster.phase("long"), "Parked")
    assert {job["name"] for job in owner.json("status")["jobs"]} == {"long", "short", "other"}

    # It resumes when one of them finishes, and has the pool again when the other is cancelled.
    finish(cluster, "short")
    expect(long=2, other=2)
    owner("cancel", "other")
    expect(long=4)
    until(lambda: cluster.events("long", "Resized"))
    becomes(lambda: cluster.api.get(f"{POOLS}/gpu")["status"]["usedSlots"], 4)

    # Pods that the operator took away were not counted as failures.
    assert "failed" not in cluster.api.get(cluster.path("batch/v1", "Job", "long"))["status"]
    finish(cluster, "long")
    assert owner("wait", "long").startswith("long succeeded")

    operator.terminate()
    release.uninstall()
    assert cluster.api.find("/apis/apps/v1/namespaces/hesrpt/deployments/hesrpt") is None
    assert set(cluster.statuses()) == {"long", "short"}


def test_a_slot_takes_the_same_amounts_on_every_version(cluster):
    def is_accepted(slot):
        pool = objects.pool("trial", slot=slot)
        return cluster.api.send("POST", f"{POOLS}?dryRun=All", pool).status == 201

    good = [1, 2**62, "1", "+1", ".5", "500m", "1n", "8Gi", "1e3"]
    bad = [0, -1, 1.5, "0", "0Gi", "0e5", "-1", "", "lots", "1 "]

    assert [each for each in good + bad if is_accepted({"cpu": each})] == good
    assert is_accepted({f"example.com/part-{index}": "1" * 32 for index in range(16)})
