"""`make kind`, `make kind-deploy` and the tutorial on real kind, each after the others.

The tests share one cluster, and run in this order: each starts from what the last one left.
"""

import re

from tests.e2e.rig.binaries import ROOT
from tests.e2e.rig.waiting import becomes, until
from tests.kind.terminal import CLUSTER, KUBECTL

EXAMPLES = {"small", "medium", "large"}
AT_WORK = "a live operator is at work"


def workers(terminal):
    return [node for node in terminal.nodes() if "worker" in node]


def ready_replicas(terminal):
    return sum(each["status"].get("readyReplicas", 0) for each in terminal.get("deployments"))


def await_a_decision(dry_run):
    until(lambda: re.search(r"would resize.*default/small", dry_run.log()), 180, dry_run.log_path)


def await_examples_on_every_worker(terminal):
    becomes(lambda: ready_replicas(terminal), len(workers(terminal)), 180)


def operator_pods(terminal):
    pods = terminal.get("pods --namespace hesrpt-system")
    return {pod["metadata"]["name"] for pod in pods if "deletionTimestamp" not in pod["metadata"]}


def follow_the_tutorial(terminal):
    page = (ROOT / "docs" / "tutorial.md").read_text()

    printed = terminal.run("\n".join(re.findall(r"```sh\n(.*?)```", page, re.S)))

    print(printed)
    assert "train is Running with 2 replicas" in printed
    assert printed.index("short succeeded") < printed.index("train succeeded")
    assert "step 1 of 300 on 4 replicas" in printed
    assert "step 300 of 300 on 4 replicas" in printed
    assert "resized" in printed
    assert "Traceback" not in printed
    with_the_image = [
        node
        for node in terminal.nodes()
        if "/trainer:1" in terminal.run(f"docker exec {node} ctr -n k8s.io images list --quiet")
    ]
    assert with_the_image == workers(terminal)[-1:]
    # PyTorch's CUDA build would make it over 5 GB. The private engine's images hold no PyTorch.
    assert int(terminal.run("docker image inspect --format {{.Size}} trainer:1")) < 2e9


def stop_the_containers(terminal, *nodes):
    terminal.run(f"docker stop {' '.join(nodes or terminal.nodes())}")


def test_make_kind_creates_a_cluster_and_only_pretends(terminal):
    with terminal.make_kind() as dry_run:
        await_a_decision(dry_run)

    jobs = terminal.get("mjob")
    assert {job["metadata"]["name"] for job in jobs} == EXAMPLES
    assert not any("status" in job for job in jobs)
    assert terminal.get("pods") == []
    assert AT_WORK not in dry_run.log()


def test_make_kind_deploy_runs_the_examples_and_a_dry_run_beside_it_says_so(terminal):
    with terminal.make_kind() as dry_run:
        await_a_decision(dry_run)
        assert AT_WORK not in dry_run.log()

        terminal.run("make kind-deploy")

        await_examples_on_every_worker(terminal)
        assert AT_WORK in dry_run.log()


def test_make_kind_after_make_kind_deploy_says_so_and_starts_the_examples_anew(terminal):
    terminal.run(f"""{KUBECTL} patch mjob small --type merge --patch '{{"spec": {{"size": 1}}}}'""")
    terminal.run(f"{KUBECTL} wait mjob/small --for jsonpath={{.status.phase}}=Succeeded")

    with terminal.make_kind() as dry_run:
        until(lambda: AT_WORK in dry_run.log())
        await_examples_on_every_worker(terminal)

    assert not any(job["status"]["phase"] == "Succeeded" for job in terminal.get("mjob"))


def test_the_tutorial_gets_all_its_gpus_though_the_examples_were_left(terminal):
    before = operator_pods(terminal)
    # So that the examples cannot end by themselves before the tutorial meets them.
    for name in EXAMPLES:
        longer = """'{"spec": {"size": "10h"}}'"""
        terminal.run(f"{KUBECTL} patch mjob {name} --type merge --patch {longer}")

    follow_the_tutorial(terminal)

    assert operator_pods(terminal).isdisjoint(before)


def test_the_tutorial_trains_again_after_the_containers_were_stopped(terminal):
    stop_the_containers(terminal)

    follow_the_tutorial(terminal)


def test_make_kind_starts_nodes_that_are_stopped_or_paused(terminal):
    # The tutorial's pool would keep the last worker from the examples.
    terminal.run(f"{KUBECTL} delete -f manifests/tutorial")
    terminal.run(f"docker pause {workers(terminal)[-1]}")
    stop_the_containers(terminal, *terminal.nodes()[:-1])

    with terminal.make_kind() as dry_run:
        await_examples_on_every_worker(terminal)
        assert AT_WORK in dry_run.log()


def test_a_cluster_that_was_left_half_made_is_refused_with_a_remedy(terminal):
    terminal.run(f"docker exec {workers(terminal)[0]} rm /etc/kubernetes/kubelet.conf")

    assert "`make kind-delete`" in terminal.run("make kind-deploy", succeeds=False)


def test_make_kind_delete_deletes_a_stopped_cluster_and_can_be_repeated(terminal):
    stop_the_containers(terminal)

    terminal.run("make kind-delete; make kind-delete")

    assert CLUSTER not in terminal.run("kind get clusters").splitlines()


def test_make_kind_deploy_creates_a_cluster_after_make_kind_delete(terminal):
    terminal.run("make kind-deploy")

    assert terminal.get("mjob") == []
    terminal.run(f"{KUBECTL} apply -f manifests/examples/three-jobs.yaml")
    await_examples_on_every_worker(terminal)
