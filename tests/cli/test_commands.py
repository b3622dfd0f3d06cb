"""The commands that need no cluster, or that must say so when there is none."""

import json
import socket
import subprocess
import sys

import pytest
import yaml

THREE = "name,arrival,size,p\na,0,2,.5\nb,0,3,.5\nc,0,5,.5\n"


def column(printed, key):
    return [job[key] for job in json.loads(printed)["jobs"]]


def test_the_fluid_plan_is_the_papers_figure(hesrpt):
    printed = hesrpt("plan jobs --nodes 100 --fluid -o json", jobs=THREE)

    assert column(printed, "replicas") == pytest.approx([73.361, 22.893, 3.746], abs=1e-3)
    assert column(printed, "finish_seconds") == pytest.approx([0.23351, 0.43660, 0.81525], abs=1e-5)
    assert json.loads(printed)["mean_slowdown"] == pytest.approx(1.4178, abs=1e-4)


@pytest.mark.parametrize(
    ("curve", "flags", "replicas"),
    [("p\n1,.5\n1,.5", "--fluid --nodes 4", [3, 1]), ("amdahl\n1,.9\n1,.9", "--nodes 10", [7, 3])],
)
def test_two_equal_jobs_share_unequally(hesrpt, curve, flags, replicas):
    header, first, second = f"size,{curve}".splitlines()
    jobs = f"name,{header}\na,{first}\nb,{second}\n"

    printed = hesrpt(f"plan jobs {flags} --objective flow-time --resize-cost 0 -o json", jobs=jobs)

    assert column(printed, "replicas") == pytest.approx(replicas)


def test_a_job_that_cannot_run_is_planned_with_the_reason_and_its_name_stays_text(hesrpt):
    jobs = "name,size,p,min_replicas\n[bold]wide,1h,.5,9\nfine,1h,.5,1\n"

    printed = hesrpt("plan jobs --nodes 4", jobs=jobs)

    assert printed.splitlines()[2].split() == [
        "[bold]wide",
        "0",
        "0.0%",
        "never",
        "-",
        "MinimumTooLarge",
    ]


def test_add_says_whom_a_job_delays(hesrpt):
    files = {"jobs": "name,size,p\nold,1000,1\n", "more": "name,size,p\nnew,100,1\n"}

    printed = hesrpt("plan jobs --nodes 10 --add more --resize-cost 0", **files)

    assert printed.endswith("new would finish in 10s.\nThat delays old by 10s.\n")


def test_submit_dry_run_needs_no_cluster_and_its_yaml_can_be_planned(hesrpt):
    printed = hesrpt("submit train --image i:1 --size 1e3 --p .5 --dry-run -n a -- run --fast")

    job, malleable_job, *_ = yaml.safe_load_all(printed)
    assert job["spec"]["template"]["spec"]["containers"][0]["command"] == ["run", "--fast"]
    assert (job["spec"]["parallelism"], "completions" in job["spec"]) == (0, False)
    assert job["metadata"]["annotations"] == {"hesrpt.io/job": "train"}
    assert malleable_job["spec"]["size"] == "1000s"
    assert column(hesrpt("plan jobs --nodes 4 -o json", jobs=printed), "finish_seconds") == [530]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("plan jobs", "needs --nodes"),
        ("plan missing --nodes 4", "missing"),
        ("plan jobs --nodes 4 --resize-cost soon", "--resize-cost: 'soon'"),
        ("plan jobs --nodes 1000000", "at most 100,000"),
        ("plan mixed --nodes 4 --fluid", "'d' has p=0.9"),
        ("run --nodes 4", "needs --dry-run"),
        ("submit Train --image i --size 1h --p .5", "is not a name"),
        ("submit a --size 1h --p .5", "pass --image"),
        ("submit a --image i --p .5 --amdahl .9", "one of --p"),
        ("submit a --image i --size 1h --p 2", "p must be above 0 and at most 1"),
        ("submit a --image i --size 1h --points 2", "--points"),
        ("submit a --target train --size 1h --p .5", "KIND/NAME"),
    ],
)
def test_bad_input_exits_2_with_its_cause(hesrpt, line, cause):
    assert cause in hesrpt(line, code=2, jobs=THREE, mixed=f"{THREE}d,0,1,.9\n")


def kubeconfig_for(server):
    return yaml.safe_dump(
        {
            "clusters": [{"name": "c", "cluster": {"server": server}}],
            "contexts": [{"name": "c", "context": {"cluster": "c"}}],
            "current-context": "c",
        }
    )


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("run", "hesrpt demo"),
        ("status", "--kubeconfig"),
        ("run --kubeconfig garbage", "Check --kubeconfig"),
        ("run --kubeconfig down --context other", "--context"),
        ("run --kubeconfig down", "check that it is running"),
    ],
)
def test_with_no_cluster_it_says_so_in_a_line(hesrpt, line, remedy):
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        down = kubeconfig_for(f"http://127.0.0.1:{not_listening.getsockname()[1]}")
        [message] = hesrpt(line, code=1, down=down, garbage="a: [").splitlines()

    assert remedy in message


def test_the_demo_shows_the_pool_and_then_beats_every_baseline(hesrpt):
    lines = [line.split() for line in hesrpt("demo").splitlines()]

    policies = ("hesrpt", "rigid", "equi", "srpt", "fair-speedup")
    slowdowns = {
        line[0]: float(line[1])
        for line in lines
        if line and line[0] in policies and line[1][0].isdigit()
    }
    assert any("Running" in line for line in lines)
    assert len(slowdowns) == 5
    assert min(slowdowns, key=slowdowns.get) == "hesrpt"


@pytest.mark.parametrize(
    ("module", "unwanted"),
    [
        ("hesrpt.cli.app", {"kubernetes", "matplotlib"}),
        ("hesrpt.cli.app, hesrpt.cli.cluster.service", {"matplotlib", "grafana_foundation_sdk"}),
    ],
    ids=["help", "the operator"],
)
def test_heavy_libraries_stay_unloaded(module, unwanted):
    script = (
        f"import sys, {module}\n"
        "hesrpt.cli.app.app(['--help'], standalone_mode=False)\n"
        "print(*sys.modules, file=sys.stderr)"
    )

    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )

    assert "simulate" in done.stdout
    assert unwanted.isdisjoint(done.stderr.split())


def test_a_mistake_in_the_command_line_is_one_plain_line(hesrpt):
    assert hesrpt("simulate --nodez 3", code=2).startswith("hesrpt: No such option: --nodez")
    assert hesrpt("fit", code=2) == "hesrpt: Missing argument 'FILE'.\n"
