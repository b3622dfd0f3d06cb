"""The doctor's own logic, where a real cluster is slow to set up. tests/e2e has the rest."""

from itertools import count

import pytest

from hesrpt import __version__
from hesrpt.backends.kube.client.api import ApiError
from hesrpt.backends.kube.doctor import leader
from hesrpt.backends.kube.doctor.examination import examine
from hesrpt.backends.kube.doctor.findings import Finding, Status
from hesrpt.backends.kube.doctor.server import check_server
from hesrpt.backends.kube.observe.lease_holder import with_version
from hesrpt.cli.cluster.doctor_output import show
from hesrpt.cli.options import Format


class Answers:
    """An API on which every read is answered by one function."""

    def __init__(self, answer):
        self.get = self.find = self.items = self.create = lambda path, *_: answer(path)


@pytest.fixture(autouse=True)
def virtual_time(monkeypatch):
    class Clock:
        now = 0.0

        def monotonic(self):
            return self.now

        def sleep(self, seconds):
            self.now += seconds

    monkeypatch.setattr(leader, "time", Clock())


def with_leases(holders, stale=(), arguments=()):
    """`holders` is by namespace. Each Lease but the `stale` is renewed at every read."""
    ticks = count(1)
    pod = {"spec": {"containers": [{"args": arguments}]}}

    def answer(path):
        if path.endswith("deployments"):
            metadata = {"name": "hesrpt", "namespace": "ops"}
            return {"items": [{"metadata": metadata, "spec": {"template": pod}}]}
        items = [
            {
                "metadata": {"namespace": name},
                "spec": {"holderIdentity": holder, "renewTime": name in stale or next(ticks)},
            }
            for name, holder in holders.items()
        ]
        return {"items": items}

    return list(leader.check_leader(Answers(answer), "ml", None))


@pytest.mark.parametrize(
    ("version", "statuses"),
    [
        ("v1.28.9", ["broken"]),
        ("v1.30.4-eks-a737599", ["ok", "warning", "warning", "warning"]),
        ("v1.34.0+k3s1", ["ok", "warning"]),
        ("v1.37.2", ["ok"]),
        ("nightly", ["unchecked"]),
    ],
)
def test_the_server_is_held_to_the_chart_and_to_each_feature(version, statuses):
    findings = check_server(Answers(lambda _: {"gitVersion": version}))

    assert [each.status for each in findings] == statuses


@pytest.mark.parametrize(
    ("suffix", "status"),
    [
        ("_v3.10.1", "ok"),
        ("_v3.10.0", "warning"),
        ("_v3.9.7", "broken"),
        ("", "broken"),
        ("_v3.11.0", "unchecked"),
    ],
)
def test_the_operators_version_is_compared_with_this_programs(monkeypatch, suffix, status):
    monkeypatch.setattr(leader, "__version__", "3.10.1")

    leads, version = with_leases({"ops": f"pod_1234{suffix}"})

    assert (leads.status, version.status) == ("ok", status)


def test_two_leaders_are_a_fault_but_a_lease_that_was_left_behind_is_not():
    holders = dict.fromkeys(("ops", "other"), with_version("pod_1234"))

    assert "Operators lead in ops, other" in with_leases(holders)[0].message
    leads, version = with_leases(holders, stale=["other"])
    assert (leads.status, version.status) == ("ok", "ok")
    assert __version__ in version.message


@pytest.mark.parametrize(
    ("holder", "arguments", "words"),
    [
        ("", ["run"], "scaled to 0"),
        ("", ["run", "--dry-run"], "dry-run"),
        ("pod_1234", ["run", "--namespace=vision"], "only the jobs of vision"),
    ],
)
def test_the_deployment_tells_why_jobs_are_not_resized(holder, arguments, words):
    findings = with_leases({"ops": holder}, arguments=arguments)

    assert any(words in each.message and each.status != "ok" for each in findings)


@pytest.mark.parametrize("error", [ApiError(403, "no"), ApiError(500, "etcd"), KeyError("spec")])
def test_a_check_that_fails_is_unchecked_and_stops_no_other(error):
    def answer(path):
        if path != "/api/v1":
            raise error

    findings = list(examine(Answers(answer), "ml", None, "image"))

    checks = ["kubernetes", "crds", "leader", *["rights"] * 4, "pool", "admission"]
    assert [(each.check, each.status) for each in findings] == [(c, "unchecked") for c in checks]


def test_what_others_wrote_is_printed_as_text(capsys):
    text = "[red]\x1b]0;title\x07"

    show([Finding("pool", Status.BROKEN, text, text, subject="\x1b[2J")], Format.TABLE)

    printed = capsys.readouterr().out
    assert "\x1b" not in printed
    assert printed.count(r"[red]\x1b]0;title\x07") == 2
    assert printed.endswith("\n1 broken\n")
    assert " \n" not in printed
