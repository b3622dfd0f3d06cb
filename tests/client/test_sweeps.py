"""A grid or a list becomes one family of jobs: all of them or none, with values that stay text."""

import itertools

import pytest

import hesrpt
from tests.cli.rig.api_server import NO_ANSWER, Refusal
from tests.cli.rig.fixtures import Ran
from tests.cli.rig.objects import an, malleable_job, pool
from tests.client import pods

SUBMIT = "submit lr --image i --max-replicas 1"
CLAIM = an("PersistentVolumeClaim", "c", spec={"accessModes": ["ReadWriteMany"]})


def sweep(client, grid=None, runs=None, **options):
    options = {"image": "i", "replicas": 1, "command": ["train", "{lr}"]} | options
    return client.sweep("lr", grid, runs, **options)


def container_of(server, job):
    return pods.pod_spec(server, job)["containers"][0]


def owners_of(item):
    return [each["name"] for each in item["metadata"]["ownerReferences"]]


def test_each_run_is_crossed_with_the_grid_and_can_be_selected(run, server):
    flags = r"--run model=s,size=1h --run 'model=l\,xl,size=8h' --grid lr=1e-3,010 --size {size}"

    ran = run(f"{SUBMIT} {flags} --label team=nlp --env M={{model}} -- train --lr={{lr}}")

    assert ran == Ran(
        "malleablejob.hesrpt.io/lr-0 created with model=s size=1h lr=1e-3\n"
        "malleablejob.hesrpt.io/lr-1 created with model=s size=1h lr=010\n"
        "malleablejob.hesrpt.io/lr-2 created with model=l,xl size=8h lr=1e-3\n"
        "malleablejob.hesrpt.io/lr-3 created with model=l,xl size=8h lr=010\n"
    )
    assert container_of(server, "lr-3")["command"] == ["train", "--lr=010"]
    assert {"name": "M", "value": "l,xl"} in container_of(server, "lr-3")["env"]
    assert server.objects["ml/malleablejobs/lr-3"]["spec"]["size"] == "8h"
    server.add(malleable_job("other"))
    assert len(run("status --family lr -o name").lines) == 4
    chosen = run("status -l team=nlp,parameter.hesrpt.io/lr=010 -o json").data["jobs"]
    assert [(each["name"], each["parameters"]["model"]) for each in chosen] == [
        ("lr-1", "s"),
        ("lr-3", "l,xl"),
    ]
    assert "model=l,xl size=8h lr=010" in run("status lr-3").out


def test_a_value_reaches_the_program_as_it_was_written(client, server, tmp_path):
    values = [
        "a b",
        "$(HESRPT_JOB)",
        "$$",
        "; echo `id` '",
        "{seed}",
        "é/模",
        "x,y)",
        "",
        r"\1",
        "$",
    ]
    command = ["sh", "-c", 'printf "%s|" "$@" "$V"', "-", "{lr}(HESRPT_JOB)", "${lr} {a}", "{seed}"]

    jobs = sweep(client, {"lr": values, "seed": [7]}, command=command, env={"V": "{lr}"})

    for job, value in zip(jobs, values, strict=True):
        printed = f"{value}(HESRPT_JOB)|${{lr}} {{a}}|7|{value}|"
        assert pods.run(pods.pod_spec(server, job.name), tmp_path) == (0, printed)
        assert job.status().parameters == {"lr": value, "seed": "7"}
        assert "parameter.hesrpt.io/lr" not in job.status().labels


def test_names_sort_in_the_order_of_the_runs(client):
    names = sweep(client, {"lr": range(11)}).names

    assert (names[0], names[-1], sorted(names)) == ("lr-00", "lr-10", names)


@pytest.mark.parametrize(
    ("grid", "runs", "words"),
    [
        (None, None, "needs a grid"),
        ({"lr": []}, None, "needs a list of values"),
        ({"lr": "0.1"}, None, "needs a list of values"),
        ({"lr": 0.1}, None, "needs a list of values"),
        ([{"lr": 1}], None, "grid: pass the values"),
        (None, [], "runs: pass"),
        (None, {"lr": 1}, "runs: pass"),
        (None, [{"lr": 1}, {"lr": 2, "b": 1}], "runs 0 and 1 differ: only one has 'b'"),
        ({"lr": [1]}, [{"lr": 2}], "in both"),
        ({"lr": [1], "a,b": [1]}, None, "not a name for a parameter"),
        ({"lr": [1], "sead": [1]}, None, "no run would use the parameter sead"),
        ({"lr": itertools.count()}, None, "at most 500 runs"),
    ],
)
def test_a_sweep_that_makes_no_sense_asks_nothing_of_the_cluster(client, server, grid, runs, words):
    with pytest.raises(hesrpt.InputError, match=words):
        sweep(client, grid, runs)
    assert server.requests == []


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--grid lr", "is not like KEY=A,B"),
        ("--grid lr=1,,2", "has an empty item"),
        ("--grid lr=1 --grid lr=2", "given twice"),
        ("--run lr=1,2", "write a value's comma as"),
        ("--grid lr=1h,soon --size {lr}", "'soon' is not a duration"),
        ("--grid lr=1 --label hesrpt.io/family=x", "own domain"),
        ("--grid lr=1 --label 'a=b,c'", "is not a value"),
    ],
)
def test_a_wrong_flag_is_named(run, server, flags, words):
    ran = run(f"{SUBMIT} {flags} -- train {{lr}}")

    assert (ran.code, words in ran.err, server.writes) == (2, True, [])


def test_one_taken_name_stops_the_sweep_before_anything_is_made(client, server):
    server.add(malleable_job("lr-2"))

    with pytest.raises(hesrpt.AlreadyExistsError, match="lr-2"):
        sweep(client, {"lr": [1, 2, 3]})
    assert server.writes == []


def test_whichever_write_is_refused_nothing_is_left_and_a_lost_answer_is_harmless(
    client, server, folder
):
    options = {"grid": {"lr": [1, 2]}, "workdir": folder({"a.py": ""}), "torchrun": True}
    sweep(client, **options)
    made, verbs = len(server.objects), [line.split()[0] for line in server.writes]
    for number, verb in enumerate(verbs):
        earlier = verbs[:number].count(verb)
        server.objects.clear()
        server.refuse(f"{verb} *", 403, "exceeded quota", after=earlier)
        with pytest.raises(hesrpt.InputError, match="exceeded quota"):
            sweep(client, **options)
        assert server.objects == {}
        server.recover()
        server.refuse(f"{verb} *", NO_ANSWER, after=earlier, times=1, lands=True)
        sweep(client, **options)
        assert len(server.objects) == made


def test_the_runs_share_one_snapshot_and_each_has_its_own_checkpoints(client, server, folder):
    server.add(CLAIM, pool("gpu", slot={"nvidia.com/gpu": 1}))

    def demand_restricted_pods(item):
        if item["kind"] == "Pod" and "securityContext" not in item["spec"]:
            raise Refusal(403, 'violates PodSecurity "restricted:latest"')

    server.admission.append(demand_restricted_pods)
    mix = {"torchrun": True, "replicas": 2, "queue": "q", "pool": "gpu", "checkpoints": "c"}

    jobs = sweep(client, {"lr": [1, 2]}, workdir=folder({"train": ""}), volume="c:/data:ro", **mix)

    empty, archive = pods.secrets_in(server)
    assert ("data" in empty, owners_of(empty)) == (False, jobs.names)
    assert owners_of(archive) == [empty["metadata"]["name"]]
    for job in jobs:
        container = container_of(server, job.name)
        folders = {each["mountPath"]: each.get("subPath") for each in container["volumeMounts"]}
        assert (folders["/checkpoints"], folders["/data"]) == (job.name, None)
        assert container["command"][-2:] == ["train", job.parameters["lr"]]
        assert f"--rdzv-id={job.name}" in container["command"]
        assert pods.pod_spec(server, job.name)["securityContext"]["runAsUser"] == 1000
    server.change("ml/jobs/lr-0", {"spec": {"selector": {}}})
    jobs[0].cancel()
    assert pods.secrets_in(server) == [empty, archive]


def test_a_dry_run_prints_every_object_once_and_makes_none(run, server, folder):
    flags = f"--grid lr=1,2 --workdir {folder({'a.py': ''})} --dry-run -o json"

    kinds = [each["kind"] for each in run(f"{SUBMIT} {flags} -- train {{lr}}").data["items"]]

    assert (kinds.count("Job"), kinds.count("Secret"), server.writes) == (2, 2, [])


def test_a_placeholder_that_is_nearly_a_parameter_gets_a_warning(run):
    ran = run(f"{SUBMIT} --grid seed=1,2 -- train {{seed}} {{sede}} {{print}}")

    assert ran.err == "{sede} is not a parameter, and stays as it is. Was {seed} meant?\n"
