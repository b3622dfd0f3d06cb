import pytest

from hesrpt.backends.kube.client.times import parse_time
from tests.e2e.rig import objects
from tests.e2e.rig.client import RefusedError
from tests.e2e.rig.cluster import Cluster
from tests.e2e.rig.shell import Shell
from tests.e2e.rig.waiting import becomes, stays, until


def team(name, of, **terms):
    selector = {"matchLabels": {"kubernetes.io/metadata.name": of.namespace}}
    return {"name": name, "namespaceSelector": selector, **terms}


@pytest.fixture
def rival(plane, release):
    other = Cluster(plane)
    yield other
    other.clean_up()


def status_of(cluster, pool):
    return cluster.get(pool).get("status", {})


def test_a_guarantee_is_lent_while_idle_and_back_within_one_resize(cluster, rival, operator, user):
    cluster.add_nodes(8)
    pool = objects.pool("default", teams=[team("vision", cluster, guaranteed=5, limit=5)])
    cluster.create(pool)
    rival.submit("borrower", "10h", resizeCost="1h")
    becomes(rival.running, 8)

    cluster.submit("owner", "1000h")

    becomes(lambda: (cluster.running(), rival.running()), (5, 3))
    becomes(
        lambda: (cluster.status("owner")["resizes"], rival.status("borrower")["resizes"]), (1, 2)
    )
    becomes(lambda: [status_of(cluster, pool).get(key) for key in ("usedSlots", "jobs")], [8, 2])
    assert "vision 5/5 lag 0.0h" in cluster.kubectl("get", "mpool").stdout
    holdings = {each["name"]: each["holding"] for each in user.json("status", "--teams")["teams"]}
    assert holdings == {"vision": 5, rival.namespace: 3}
    assert "Your team is at its limit of 5." in user("explain", "owner")
    assert operator.metric("hesrpt_team_used_slots", team="vision") == 5
    administrator = Shell(cluster.plane, cluster.plane.kubeconfig)
    planned = {job["name"]: job["replicas"] for job in administrator.json("plan")["jobs"]}
    assert planned == {"owner": 5, "borrower": 3}


def test_lag_outlives_the_leader_and_causes_no_writes(cluster, rival, start_operator):
    cluster.add_nodes(4)
    pool = cluster.create(objects.pool("default", maxLag=20))
    rival.submit("short", "10h", minReplicas=2, step=2, speedup={"p": 1})
    cluster.submit("long", "1000h", minReplicas=2)
    first = start_operator()
    becomes(lambda: (rival.running(), status_of(cluster, pool).get("usedSlots")), (4, 4))
    stored = cluster.get(pool)
    stays(lambda: cluster.get(pool), stored, 4)

    first.terminate()
    second = start_operator()

    becomes(lambda: (cluster.running(), rival.running()), (2, 2))

    def account(item):
        return next(each for each in item["status"]["teams"] if each["name"] == cluster.namespace)

    owed_since = until(lambda: account(cluster.get(pool)).get("owedSince"))
    assert parse_time(owed_since) - parse_time(account(stored)["lagTime"]) < 23
    assert second.metric("hesrpt_team_owed", team=cluster.namespace) == 1


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ({"teams": [{"guaranteed": 4, "limit": 3}]}, "limit must be at least its guarantee"),
        ({"teams": [{}, {}]}, "Duplicate value"),
        ({"teams": [{"weight": 0}]}, "weight"),
        ({"maxLag": "soon"}, "maxLag must be a duration"),
    ],
)
def test_the_crd_refuses(cluster, spec, words):
    teams = [team("a", cluster, **each) for each in spec.get("teams", ())]

    with pytest.raises(RefusedError, match=words):
        cluster.create(objects.pool("default", **spec | {"teams": teams}))


def test_overlapping_teams_and_too_large_guarantees_are_named(cluster, operator):
    cluster.add_nodes(2)
    teams = [team("first", cluster, guaranteed=3), team("second", cluster)]
    pool = cluster.create(objects.pool("default", teams=teams))
    cluster.submit("a")

    becomes(lambda: cluster.status("a").get("team"), "first")
    becomes(
        lambda: [each["reason"] for each in status_of(cluster, pool).get("problems", ())],
        ["TeamsOverlap", "GuaranteesTooLarge"],
    )
