"""The dashboards and alerts, against a real Prometheus that has scraped a real run."""

import math
import os
import re
import sys
import time
from contextlib import ExitStack
from statistics import mean
from typing import NamedTuple

import pytest
from prometheus_client.parser import text_string_to_metric_families

from deploy.generate.metrics_reference import exported
from tests.deploy.sources import DEPLOY, dashboards, read_yaml
from tests.e2e.rig import objects
from tests.e2e.rig.cluster import Cluster
from tests.e2e.rig.processes import Process, free_port
from tests.e2e.rig.prometheus import Prometheus, Viewer, promtool
from tests.e2e.rig.waiting import becomes, until

LIVE, DRY = "hesrpt", "hesrpt-dry-run"


class Run(NamedTuple):
    """Prometheus' record of it, and what the jobs said of themselves."""

    prometheus: Prometheus
    end: float
    slowdowns: dict[str, list[float]]
    namespaces: dict[str, str]
    exposition: str

    def view(self, name, job=LIVE, **chosen):
        return Viewer(self.prometheus, dashboards()[name], self.end, job=job, **chosen)


def scraping(installs):
    jobs = [
        {"job_name": name, "static_configs": [{"targets": [each.address for each in operators]}]}
        for name, operators in installs.items()
    ]
    return {
        "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
        "rule_files": [str(DEPLOY / "alerts/rules.yaml")],
        "scrape_configs": jobs,
    }


def await_scrapes(prometheus, selector, count):
    def scrapes():
        return max((n for _, n in prometheus.query(f"count_over_time({selector}[1h])")), default=0)

    until(lambda: scrapes() >= count, 120, f"{count} scrapes of {selector}")


def submit(cluster, name, size, pool, **spec):
    job = objects.job(name, {"nodeSelector": {"pool": pool}}, parallelism=spec.pop("running", 0))
    cluster.submit(job, size, pool=pool, **spec)


def finish_jobs(cluster, prometheus, sizes):
    """Share a pool between jobs, end them in turn, and return their slowdowns."""
    for name, size in sizes.items():
        submit(cluster, name, size, "cpu")
    await_scrapes(prometheus, f'hesrpt_slowdown_count{{job_namespace="{cluster.namespace}"}}', 6)
    for name in sizes:
        cluster.complete(name)
        becomes(lambda name=name: cluster.phase(name), "Succeeded")
    total = f'hesrpt_slowdown_count{{job="{LIVE}", job_namespace="{cluster.namespace}"}}'
    until(lambda: prometheus.query(f"{total} == {len(sizes)}"))
    return [cluster.status(name)["slowdown"] for name in sizes]


def leave_unfinished_jobs(cluster, full):
    submit(cluster, "holder", "2d", "gpu", minReplicas=2, parkable=False)
    becomes(lambda: cluster.running("holder"), 2)
    submit(cluster, "parked", "3d", "gpu", minReplicas=2)
    submit(cluster, "on-trial", "3d", "trial", running=1)
    # The operator does not foresee a quota that has scopes, so the job is granted a replica.
    spec = {"hard": {"pods": "0"}, "scopes": ["NotTerminating"]}
    quota = {"metadata": {"name": "none"}, "spec": spec}
    full.create({"apiVersion": "v1", "kind": "ResourceQuota", **quota})
    submit(full, "never-starts", "3d", "spare")


@pytest.fixture(scope="module")
def run(plane, release, dry_release, tmp_path_factory):
    """Two replicas and a dry-run beside them, five pools, and a takeover half way through."""
    folder = tmp_path_factory.mktemp("monitoring")
    with ExitStack() as recording:
        with ExitStack() as running:
            early, late, full = clusters = [Cluster(plane) for _ in range(3)]
            for cluster in clusters:
                running.callback(cluster.clean_up)
            running.callback(early.api.delete, release.lease_path)
            pools = {
                "cpu": {"maxLag": "1h"},
                "gpu": {"maxWait": 1},
                "trial": {"dryRun": True},
                "spare": {},
                "rented": {"dryRun": True, "autoscale": {"minNodes": 1, "maxNodes": 2}},
            }
            for (name, spec), nodes in zip(pools.items(), (8, 2, 3, 1, 1), strict=True):
                early.add_nodes(nodes, name, labels={"pool": name})
                early.create(objects.pool(name, nodeSelector={"pool": name}, **spec))

            def start(name, of):
                operator = of.start(folder / name)
                running.callback(operator.kill)
                return operator.await_ready()

            first = start("first", release)
            until(first.leads)
            second, dry = start("second", release), start("dry", dry_release)
            config = scraping({LIVE: [first, second], DRY: [dry]})
            prometheus = recording.enter_context(Prometheus(folder, config))

            small = finish_jobs(early, prometheus, {"a": "10m", "b": "20m", "c": "30m"})
            first.terminate()
            until(second.leads)
            leave_unfinished_jobs(late, full)
            medium = finish_jobs(late, prometheus, {"d": "2h", "e": "3h"})
            await_scrapes(prometheus, 'ALERTS{alertname="HesrptGrantNotStarting"}', 4)
            all_recorded = time.time()

            def settled_moment():
                # Far enough back that no scrape of it is still under way.
                moment = time.time() - 2
                return moment > all_recorded and prometheus.query("sum(up) == 2", moment) and moment

            end, exposition = until(settled_moment), second.probe("/metrics").data.decode()
        namespaces = {"small": early.namespace, "medium": late.namespace}
        yield Run(prometheus, end, {"small": small, "medium": medium}, namespaces, exposition)


def faults_of(viewer):
    """Queries that draw nothing, draw a NaN, or lack a label that their legend names."""
    for title, panel in viewer.panels.items():
        for target in panel["targets"]:
            series = viewer.run(target)
            named = set(re.findall(r"\{\{(\w+)\}\}", target.get("legendFormat", "")))
            if not series or not all(
                named <= labels.keys() and all(map(math.isfinite, values))
                for labels, values in series
            ):
                yield title


def test_every_query_of_every_panel_returns_data(run):
    assert {name: set(faults_of(run.view(name))) for name in dashboards()} == {
        "slowdown": set(),
        "health": set(),
    }


def test_the_menus_offer_every_install_pool_and_namespace(run):
    choices = run.view("slowdown").choices()
    assert choices["job"] == [LIVE, DRY]
    assert {"cpu", "gpu", "trial", "spare"} <= set(choices["pool"])
    assert set(run.view("slowdown", pool="cpu").choices()["job_namespace"]) == set(
        run.namespaces.values()
    )
    assert run.view("health").choices() == {name: choices[name] for name in ("job", "pool")}


def test_mean_slowdown_is_the_jobs_own_across_a_takeover(run):
    view = run.view("slowdown")
    means = {size: mean(slowdowns) for size, slowdowns in run.slowdowns.items()}
    overall = mean([*run.slowdowns["small"], *run.slowdowns["medium"]])
    print(f"the panel shows {view.latest('Mean slowdown'):.4f}, the jobs say {overall:.4f}")

    assert min(means.values()) > 1.1
    assert view.latest("Mean slowdown by size class", by="size_class") == pytest.approx(means)
    assert view.latest("Mean slowdown by namespace", by="job_namespace") == pytest.approx(
        {run.namespaces[size]: value for size, value in means.items()}
    )
    for size, namespace in run.namespaces.items():
        filtered = run.view("slowdown", job_namespace=namespace)
        assert filtered.latest("Mean slowdown") == pytest.approx(means[size])
    # increase() stretches the series of the leader that left by half a scrape.
    assert view.latest("Mean slowdown") == pytest.approx(overall, rel=0.02)
    assert view.latest("Jobs succeeded") == 5
    assert run.view("slowdown", pool="gpu").latest("Mean slowdown") is None


def test_unfinished_jobs_are_shown_once_in_their_own_pool(run):
    view = run.view("slowdown", pool="gpu")
    assert view.latest("Who holds pool $pool", by="malleablejob") == {"holder": 1}
    assert view.latest("Parked jobs", by="pool") == {"gpu": 1}
    assert view.latest("Longest waits", by="malleablejob").keys() == {"parked"}
    assert view.latest("Worst running jobs", by="malleablejob").keys() == {"holder", "parked"}


def test_slot_hours_are_shown_by_team_across_a_takeover(run):
    hours = run.view("slowdown").latest("Slot-hours by team", by="team")

    assert hours.keys() == set(run.namespaces.values())
    # Each had all 8 slots, for at least six scrapes.
    assert all(8 * 3 < each * 3600 < 8 * 300 for each in hours.values())


def test_a_dry_run_shows_what_it_would_grant_beside_what_runs(run):
    def would_and_runs(view):
        title = "Would grant, and runs, by job"
        return [view.latest(title, by="malleablejob", query=query) for query in (0, 1)]

    assert would_and_runs(run.view("slowdown")) == [{"on-trial": 3}, {"on-trial": 1}]
    would, runs = would_and_runs(run.view("slowdown", job=DRY))
    assert (would["never-starts"], runs["never-starts"]) == (1, 0)


def test_the_health_dashboard_shows_the_takeover(run):
    view = run.view("health")
    roles = [values for _, values in view.run(view.panels["Leader"]["targets"][0])]
    assert sorted((values[0], values[-1]) for values in roles) == [(0, 1), (1, 1)]
    assert (view.latest("Leaders"), view.latest("Standbys")) == (1, 0)


def test_real_trouble_starts_its_alert_and_no_other(run):
    pending = {
        (labels["alertname"], labels.get("malleablejob"))
        for labels, _ in run.prometheus.query("ALERTS", run.end)
    }
    assert pending == {("HesrptJobStarving", "parked"), ("HesrptGrantNotStarting", "never-starts")}
    # The operators have been stopped since.
    until(lambda: run.prometheus.query('ALERTS{alertname="HesrptNoLeader"}'))


def test_the_metrics_are_clean_and_all_in_the_reference(run):
    assert promtool("check", "metrics", stdin=run.exposition) == ""
    served = {family.name for family in text_string_to_metric_families(run.exposition)}
    documented = {metric.name.removesuffix("_total") for metric in exported()}
    assert {name for name in served if not name.startswith("process_")} == documented


def test_the_alerts_pass_their_cases():
    promtool("check", "rules", "--lint-fatal", DEPLOY / "alerts/rules.yaml")
    assert "SUCCESS" in promtool("test", "rules", *DEPLOY.glob("alerts/tests/*.yaml"))


def test_the_demo_of_the_compose_file_feeds_the_dashboards(tmp_path):
    *command, listen = read_yaml("compose.yaml")["services"]["hesrpt"]["command"]
    config = read_yaml("compose/prometheus.yaml")
    [scrape] = config["scrape_configs"]
    assert scrape["static_configs"] == [{"targets": [f"hesrpt:{listen.split(':')[-1]}"]}]
    address = f"127.0.0.1:{free_port()}"
    scrape["static_configs"] = [{"targets": [address]}]
    command += [f"--metrics-address={address}", "--speed=600"]
    # A simulated cluster has no API server to watch, no dry-run, no teams and no rented nodes.
    blank = {"Watch age", "Would grant, and runs", "Would grant, and runs, by job"}
    blank |= {"Slot-hours by team", "Used and entitled slots", "Lag in slot-hours"}
    blank |= {"Nodes wanted, had and idle", "Rented slot-hours"}

    with ExitStack() as running:
        prometheus = running.enter_context(Prometheus(tmp_path, config))
        environment = {"PATH": os.environ["PATH"]}
        demo = Process([sys.executable, "-m", "hesrpt", *command], tmp_path / "log", environment)
        running.callback(demo.kill)
        never_drawn = {panel["title"] for each in dashboards().values() for panel in each["panels"]}

        def still_blank():
            assert demo.is_running(), demo.log()
            time.sleep(1)
            now, job = time.time(), scrape["job_name"]
            views = [Viewer(prometheus, each, now, job=job) for each in dashboards().values()]
            never_drawn.intersection_update(title for view in views for title in faults_of(view))
            return never_drawn

        becomes(still_blank, blank, 120)
