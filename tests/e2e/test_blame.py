"""The right party is blamed: a job for its own values and containers, and not for anything else."""

from tests.e2e.rig import objects
from tests.e2e.rig.objects import GPU
from tests.e2e.rig.operator import Operator
from tests.e2e.rig.waiting import becomes, until

# Python runs this as it starts. No real value is known to make a cycle raise.
PLANTED_BUG = """
from hesrpt.control.cache import pool

def decide(state, now, sound=pool.decide):
    if any(each.bounds.step == 7 for each in state.demands):
        raise OverflowError("planted")
    return sound(state, now)

pool.decide = decide
"""


def complaint(cluster, name, type_="Scaled"):
    return cluster.condition(name, type_).get("message", "")


def set_status(cluster, pod, **status):
    path = cluster.path("v1", "Pod", pod["metadata"]["name"])
    cluster.api.patch(f"{path}/status", {"status": status})


def test_absurd_requests_cannot_land_and_stop_nobody(cluster, operator):
    cluster.add_nodes(2, **{GPU: "2"})
    cluster.create(objects.pool("default", slot={GPU: 1, "cpu": 1}))
    absurd = {"gpus": {GPU: "1e19"}, "cpus": {"cpu": "100E"}, "memory": {"memory": "1e300"}}
    for name, requests in absurd.items():
        cluster.submit(objects.job(name, {"requests": requests}), parkable=False)
    cluster.submit(objects.job("sound", {"requests": {GPU: "1", "cpu": "1"}}))

    becomes(lambda: cluster.running("sound"), 4, 60)
    becomes(lambda: {cluster.reason(name, "Confined") for name in absurd}, {"CannotLand"})
    assert cluster.widths() == dict.fromkeys(absurd, 0) | {"sound": 4}
    assert operator.metric("hesrpt_cycle_errors_total") == 0


def test_a_job_that_makes_the_cycle_raise_is_named_and_set_aside(cluster, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(PLANTED_BUG)
    cluster.add_nodes(4)
    cluster.submit("odd", maxReplicas=1)
    arguments = ["run", f"--kubeconfig={cluster.plane.kubeconfig}", "--log-format=json"]
    operator = Operator(tmp_path, arguments, {"PYTHONPATH": str(tmp_path)})
    try:
        becomes(cluster.running, 1, 90)
        [pod] = cluster.pods("odd")

        cluster.edit("odd", step=7)
        cluster.submit("sound", "1000h")

        becomes(lambda: cluster.reason("odd", "Accepted"), "SetAside")
        becomes(cluster.widths, {"odd": 1, "sound": 3})
        until(lambda: cluster.events("odd", "SetAside"))
        assert {each["job"] for each in operator.records("set aside")} == {
            f"{cluster.namespace}/odd"
        }
        assert operator.answers("/healthz")

        cluster.edit("odd", step=1, maxReplicas=2)

        becomes(cluster.widths, {"odd": 2, "sound": 2})
        becomes(lambda: cluster.reason("odd", "Accepted"), "Accepted")
        assert pod["metadata"]["uid"] in {each["metadata"]["uid"] for each in cluster.pods("odd")}
    finally:
        operator.kill()


def inject_a_proxy_first(cluster):
    proxy = 'Object.spec.containers{name: "acme-proxy", image: "proxy"}'
    patch = f'[JSONPatch{{op: "add", path: "/spec/containers/0", value: {proxy}}}]'
    rule = {"apiGroups": [""], "apiVersions": ["v1"], "operations": ["CREATE"]}
    here = {"matchLabels": {"kubernetes.io/metadata.name": cluster.namespace}}
    policy = {
        "matchConstraints": {
            "resourceRules": [rule | {"resources": ["pods"]}],
            "namespaceSelector": here,
        },
        "reinvocationPolicy": "Never",
        "mutations": [{"patchType": "JSONPatch", "jsonPatch": {"expression": patch}}],
    }
    named = {"apiVersion": "admissionregistration.k8s.io/v1", "metadata": {"name": "mesh"}}
    cluster.create(
        named | {"kind": "MutatingAdmissionPolicy", "spec": policy},
        named | {"kind": "MutatingAdmissionPolicyBinding", "spec": {"policyName": "mesh"}},
    )
    path = f"{cluster.path('v1', 'Pod')}?dryRun=All"
    until(lambda: "acme-proxy" in str(cluster.api.call("POST", path, objects.pod("a"))))


def exit_beside_the_proxy(cluster, pod, code):
    ending = {"exitCode": code, "message": "KeyError: \x1b[2J" if code else ""}
    containers = [
        {"name": "acme-proxy", "image": "proxy", "ready": True, "state": {"running": {}}},
        {"name": "main", "image": "none", "state": {"terminated": ending}},
    ]
    not_ready = [{"type": "Ready", "status": "False"}]
    set_status(cluster, pod, conditions=not_ready, containerStatuses=containers)


def test_jobs_whose_workers_exit_beside_a_proxy_end_as_they_did_and_free_the_pool(
    cluster, operator, user
):
    cluster.add_nodes(4)
    inject_a_proxy_first(cluster)
    codes = {"good": 0, "bad": 1}
    for name in codes:
        cluster.submit(name, minReplicas=2, maxReplicas=2)
    becomes(cluster.running, 4)
    cluster.submit("next", "1000h")

    for name, code in codes.items():
        for pod in cluster.pods(name):
            exit_beside_the_proxy(cluster, pod, code)

    becomes(lambda: cluster.running("next"), 4, 90)
    becomes(lambda: [cluster.phase(name) for name in codes], ["Succeeded", "Failed"])
    said = user("wait", "good", "bad", code=1)
    assert "exited with code 0, but container acme-proxy" in said
    assert r"exited with code 1 (KeyError: \x1b[2J), but container acme-proxy" in said
    [_, row] = cluster.kubectl("get", "mjob", "good").stdout.splitlines()
    assert float(row.split()[5]) == round(cluster.status("good")["slowdown"], 2)


def test_pods_that_a_node_rejects_are_not_the_jobs_crashes(cluster, operator):
    cluster.add_nodes(8)
    cluster.submit(objects.job("train", backoffLimit=100), minReplicas=6)
    becomes(cluster.running, 8)
    pods = cluster.pods("train")

    for pod in pods[:5]:
        set_status(cluster, pod, phase="Failed", reason="UnexpectedAdmissionError")

    until(lambda: "UnexpectedAdmissionError" in complaint(cluster, "train"))
    assert cluster.reason("train", "Scaled") == "PodsLost"
    assert not cluster.events("train", "PodsCrashing")
    assert all(pod in cluster.pods("train") for pod in pods[5:])


def test_pods_that_are_refused_have_the_servers_reason_in_their_jobs_status(cluster, operator):
    cluster.add_nodes(3)
    namespace = f"/api/v1/namespaces/{cluster.namespace}"
    restricted = {"pod-security.kubernetes.io/enforce": "restricted"}
    cluster.api.patch(namespace, {"metadata": {"labels": restricted}})
    targets = {
        "job": objects.job("job"),
        "deployment": objects.deployment("deployment"),
        "set": objects.deployment("set", kind="StatefulSet"),
    }
    for target in targets.values():
        cluster.submit(target, maxReplicas=1)

    for name in targets:
        until(lambda name=name: "violates PodSecurity" in complaint(cluster, name), what=name)
        assert complaint(cluster, name).startswith("Its pods were refused: forbidden: violates")
        assert "seccompProfile" in complaint(cluster, name)


def test_escape_codes_in_a_job_reach_no_terminal(cluster, start_operator, user):
    operator = start_operator("--log-format=text")
    nasty, as_text = "\x1b[2J\u202e[/b]\nx", r"\x1b[2J\u202e[/b]"
    cluster.submit("pool", pool=nasty)
    cluster.create(objects.malleable_job(objects.job(nasty), name="target"))
    until(lambda: operator.log().count(as_text) >= 2)
    until(lambda: all(cluster.statuses().values()))

    outputs = [user("status", "-o", "wide"), user("explain", "target")]

    for printed in (*outputs, operator.log()):
        assert as_text in printed
        assert all(line.isprintable() and line[:1] != "x" for line in printed.split("\n"))
