"""`hesrpt explain`, which puts a stored status into words."""

import pytest

from tests.cli.rig.fixtures import broken, refused
from tests.cli.rig.objects import (
    condition,
    malleable_job,
    merged,
    pod,
    pool,
    stamp,
    status,
    team,
    workload,
)

SPEC = {"size": "1h", "speedup": {"p": 0.5}, "maxReplicas": 8, "resizeCost": "0s"}
RUNNING = status(
    "Running",
    4,
    readyReplicas=3,
    share=0.25,
    declared={"sizeSeconds": 3600, "speedup": {"p": 0.5}},
    ledger={"workSeconds": 1500, "time": stamp(-150), "rate": 2},
    estimatedFinishTime=stamp(900),
    conditions=[
        condition("Accepted", True, "Accepted", "It is managed."),
        condition("Allocated", True, "Share", "It has its share."),
    ],
)
AT_FOUR = [
    "It runs 2.0 times as fast as on one replica.",
    "With 1 more its speed would change by +12%.",
]
LEARNED = {"sizeSeconds": 7200, "speedup": {"p": 1}}


@pytest.fixture
def explain(run, server):
    """The sentences about a running job, whose spec, status and metadata are patched."""

    def explain(spec=None, annotations=None, generation=1, **fields):
        stored = {"spec": merged(SPEC, spec or {}), "status": merged(RUNNING, fields)}
        server.add(malleable_job(**stored, annotations=annotations, generation=generation))
        return run("explain train -o json").data["explanation"]

    return explain


def test_it_says_what_a_job_has_and_why_and_what_comes_next(run, server):
    server.add(malleable_job(spec=SPEC, status=RUNNING))

    assert run("explain train").lines == [
        "Now     train is Running with 4 replicas, 3 ready. Its share of pool default is 25%.",
        "        It is 50% done, going by its declared size.",
        "Why     It has its share.",
        "        No job is due to finish before it.",
        "Limits  It takes from 1 replica to 8.",
        "        It runs 2.0 times as fast as on one replica.",
        "        With 1 more its speed would change by +12%.",
        "Next    It keeps this count to the end.",
        "        It finishes in 15m. A new job can change that.",
    ]
    assert server.writes == []


def test_a_program_gets_the_fields_of_status_too(run, server):
    server.add(malleable_job(spec=SPEC, status=RUNNING))

    data = run("explain train -o json").data

    assert list(data.pop("explanation")) == ["now", "why", "limits", "next"]
    assert [data] == run("status -o json").data["jobs"]


def test_a_job_is_looked_for_only_where_the_user_says(run, server):
    server.add(malleable_job("a", namespace="cv"), malleable_job("b", namespace="cv"))
    server.add(malleable_job("b"))

    assert run("explain a") == refused("there is no MalleableJob 'a' in namespace ml")
    assert run("explain c -A") == refused("there is no MalleableJob 'c' in any namespace")
    assert run("explain b -A") == refused("several namespaces have a MalleableJob 'b': pass -n")
    for line, namespace in (("a -A", "cv"), ("b -n cv", "cv"), ("b", "ml")):
        assert run(f"explain {line} -o json").data["namespace"] == namespace


def test_a_job_that_no_operator_has_seen_says_so(run, server):
    server.add(malleable_job())

    assert run("explain train -o json").data["explanation"] == {
        "now": [
            "train is Pending. No operator has written its status: none is running, or it is in "
            "dry-run."
        ]
    }


@pytest.mark.parametrize(
    ("spec", "conditions", "why"),
    [
        ({}, [condition("Accepted", False, "NoConsent", "Annotate it.")], "Annotate it."),
        ({"step": 0}, [], "Its spec is invalid."),
    ],
)
def test_a_job_that_is_not_managed_has_only_the_reason(explain, spec, conditions, why):
    assert explain(spec, conditions=conditions) == {
        "now": ["train is not being managed."],
        "why": [why],
    }


def test_a_job_that_succeeded_has_only_its_result(explain, server):
    server.add(pool(teams=[team("cv")]))

    told = explain(
        phase="Succeeded", finishTime=stamp(0), team="cv", lostWork={"workSeconds": 90.4}
    )

    lost = "It has lost 1m30s of work on one replica, by going back to checkpoints."
    assert told == {"now": ["train succeeded after 1h.", lost]}


def test_a_job_that_failed_has_every_cause(explain, run, server):
    server.add(workload(), pod("p", exit_code=1, said="no space\nleft"))
    conditions = [
        condition("WorkComplete", False, "EndedEarly", "It ended at 40%."),
        condition("Finished", True, "Failed", "It crashed."),
    ]
    of_the_pod = "Pod p exited with code 1 (Error).\nno space\nleft"

    assert explain(phase="Failed", conditions=conditions)["why"] == [
        *("It crashed.", "It ended at 40%.", of_the_pod)
    ]
    assert explain(phase="Failed", conditions=[])["why"] == [of_the_pod]
    assert run("explain train").lines[1:] == [
        *("Why  Pod p exited with code 1 (Error).", "     no space", "     left")
    ]


@pytest.mark.parametrize(
    ("fields", "sentences"),
    [
        (
            {"ledger": {"completedShards": 0.999}},
            ["It is 99% done, going by its completed shards."],
        ),
        (
            {"ledger": {"reportedProgress": 0.3, "completedShards": 0.1}},
            ["It is 30% done, going by its last report."],
        ),
        (
            {
                "ledger": {"reportedProgress": 0.5},
                "lostWork": {
                    "interruption": {"began": 0, "reached": 0.5, "speed": 1, "presumedLost": 0.25}
                },
            },
            ["It is 25% done, going by its last report, less what its last resize lost."],
        ),
        (
            {"declared": {"sizeIsDefault": True}},
            ["It has done 30m of work on one replica, and has not said how much is left."],
        ),
        (
            {"lostWork": {"workSeconds": 5.4}, "generation": 2},
            [
                "It is 50% done, going by its declared size.",
                "It has lost 5s of work on one replica, by going back to checkpoints.",
                "The operator has not yet seen the latest edit.",
            ],
        ),
    ],
)
def test_progress_comes_with_its_source(explain, fields, sentences):
    assert explain(**fields)["now"][1:] == sentences


@pytest.mark.parametrize(
    ("spec", "ledger", "declared", "source"),
    [
        ({}, {"reportedProgress": 0.5}, "1h and p=0.5", "reports"),
        ({"speedup": None}, {"completedShards": 0.5}, "1h", "shards"),
        ({"size": None, "speedup": None}, {"reportedProgress": 0.5}, "nothing", "reports"),
    ],
)
def test_what_was_learned_is_set_against_what_was_declared(explain, spec, ledger, declared, source):
    told = explain(spec, ledger=ledger, learned=LEARNED)

    assert told["now"][2:] == [
        f"It declared {declared}; its {source} show 2h and p=1, which is what counts."
    ]
    assert told["limits"][1] == "It runs 4.0 times as fast as on one replica."


def test_the_reasons_are_the_decision_and_whatever_is_amiss_each_told_once(explain):
    conditions = [
        condition("Accepted", True, "Accepted", "It is managed."),
        condition("Allocated", True, "Share", "It has its share."),
        condition("Scaled", False, "PodsUnschedulable", "No node fits."),
        condition("Confined", False, "CannotLand", "No node fits."),
        condition("WeightCapped", True, "AboveMaxWeight", "Its weight counts as 1."),
    ]

    told = explain(conditions=conditions, estimatedFinishTime=None)

    assert told["why"] == ["It has its share.", "No node fits.", "Its weight counts as 1."]
    assert told["next"] == ["Nothing is forecast for it until the above changes."]
    assert "why" not in explain(conditions=[], estimatedFinishTime=None)


def rival(name, finish, namespace="cv", **spec):
    stored = status("Running", 2, estimatedFinishTime=finish and stamp(finish))
    return malleable_job(name, namespace=namespace, spec=spec, status=stored)


@pytest.mark.parametrize(("count", "rest"), [(3, ""), (5, ", and 2 more")])
def test_the_first_few_that_are_due_before_it_in_its_pool_are_named(explain, server, count, rest):
    server.add(*(rival(name, 100 + at) for at, name in enumerate("edcba"[:count])))
    server.add(rival("tied", 900), rival("unknown", None), rival("elsewhere", 5, pool="gpu"))

    assert explain()["why"][1:] == [
        f"Due to finish before it: cv/e on 2 replicas, "
        f"cv/d on 2 replicas, cv/c on 2 replicas{rest}."
    ]


def test_a_user_who_sees_only_one_namespace_is_told_of_that_one(explain, server):
    server.refuse("GET malleablejobs", 403)
    server.add(rival("unseen", 5))
    assert explain()["why"][1:] == ["No job in this namespace is due to finish before it."]

    server.add(rival("a", 5, "ml"))
    assert explain()["why"][1:] == [
        "Due to finish before it in this namespace: ml/a on 2 replicas."
    ]


def test_one_that_its_time_limit_stops_sooner_is_due_before_it(explain, server):
    limited = rival("brief", 9000, timeLimit="10s")
    limited["status"]["meter"] = {"time": stamp(0), "slots": 1, "running": True}
    server.add(limited)

    assert "cv/brief" in explain(estimatedFinishTime=stamp(600))["why"][-1]


def test_one_that_has_no_replicas_is_said_to_wait(explain, server):
    server.add(malleable_job("a", status=status("Parked", 0, estimatedFinishTime=stamp(5))))

    assert explain()["why"][1:] == ["Due to finish before it: ml/a (waiting)."]


def test_one_slot_of_a_team_is_singular(explain, server):
    server.add(pool(teams=[team("cv")], status={"teams": [{"name": "cv", "holding": 1}]}))

    assert "has 1 slot, and" in explain(team="cv")["team"][0]


@pytest.mark.parametrize("what", ["malleablejobs", "malleablepools/default"])
def test_an_outage_is_not_taken_for_a_missing_right(run, server, what):
    server.add(malleable_job())
    server.refuse(f"GET {what}", 500)

    assert run("explain train") == broken()


@pytest.mark.parametrize(
    ("given", "sentences"),
    [
        (
            {"spec": {"maxReplicas": None, "parkable": False}, "replicas": 0},
            [
                "It takes from 1 replica to as many as the pool has. Once started, it is "
                "never parked."
            ],
        ),
        (
            {"spec": {"minReplicas": 2, "step": 2, "maxReplicas": 4}, "replicas": 2},
            [
                "It takes from 2 replicas to 4, in steps of 2.",
                "It runs 1.4 times as fast as on one replica.",
                "With 2 more its speed would change by +41%.",
            ],
        ),
        (
            {"replicas": 1},
            ["It takes from 1 replica to 8.", "With 1 more its speed would change by +41%."],
        ),
        ({"spec": {"maxReplicas": 4}}, ["It takes from 1 replica to 4.", AT_FOUR[0]]),
        (
            {"annotations": {"hesrpt.io/max-replicas": "4"}},
            ["It takes from 1 replica to 8.", "Its batch can use at most 4 replicas.", AT_FOUR[0]],
        ),
    ],
)
def test_the_limits_say_what_it_can_take_and_what_more_would_gain(explain, given, sentences):
    assert explain(**given)["limits"] == sentences


def saving(interval, started):
    run = {"startTime": stamp(started), "progress": 0, "replicas": 4}
    return {"checkpointIntervalSeconds": interval, "run": run}


EVERY_TEN = "It saves every 10m, and not when told to stop."
GUESSED = "Its reports fall back after resizes, as if it saved about every 10m."


@pytest.mark.parametrize(
    ("given", "sentences"),
    [
        ({"spec": {"resizeCost": "45s"}}, ["Each resize pauses it for 45s."]),
        (
            {"spec": {"resizeCost": "45s"}, "pauses": {"growSeconds": 20.4, "shrinkSeconds": 0}},
            ["By its reports, a grow pauses it for 20s and a shrink pauses it for 0s."],
        ),
        ({"pauses": {"shrinkSeconds": 8}}, ["By its reports, a shrink pauses it for 8s."]),
        (
            {"annotations": {"hesrpt.io/saves-on-stop": "true"}},
            ["It saves when told to stop, so a resize loses no work."],
        ),
        (
            {"spec": {"checkpointInterval": "10m"}, "lostWork": saving(600, started=-720)},
            [EVERY_TEN, "A resize now would lose about 2m of running."],
        ),
        ({"spec": {"checkpointInterval": "10m"}, "lostWork": saving(600, started=0)}, [EVERY_TEN]),
        (
            {"lostWork": saving(600, started=-720)},
            [GUESSED, "A resize now would lose about 5m of running."],
        ),
        ({"lostWork": {"checkpointIntervalSeconds": 600}}, [GUESSED]),
    ],
)
def test_the_limits_say_what_a_resize_costs(explain, given, sentences):
    assert explain(**given)["limits"][1:] == [*AT_FOUR, *sentences]


@pytest.mark.parametrize(
    ("pools", "words"),
    [
        ([pool("gpu", minRunTimeLimit="2h")], "2h before it is cut"),
        (
            [pool("gpu", minRunTimeLimit="5m")],
            "5m before it is cut, which is all that its pool allows",
        ),
        ([], "2h before it is cut"),
    ],
)
def test_the_least_time_that_it_runs_is_capped_by_its_pool(explain, server, pools, words):
    server.add(*pools)

    assert explain({"pool": "gpu", "minRunTime": "2h"})["limits"][-1] == (
        f"After a start or a resize it works for {words}, unless its room is due to another "
        "team, or to a team's notebook."
    )


def test_the_forecast_has_the_next_resize_and_how_sure_the_finish_is(explain):
    told = explain(
        nextResize={"time": stamp(120), "replicas": 6},
        slowdown=1.456,
        estimatedFinishRange={"earliest": stamp(600), "latest": stamp(1800)},
        estimateBasis="12 reports",
    )

    assert told["next"] == [
        "It goes to 6 replicas in 2m.",
        "It finishes in 15m, with a slowdown of 1.46. A new job can change that.",
        "All told, it is 80% likely to finish in 10m to 30m.",
        "The estimate rests on 12 reports.",
    ]


@pytest.mark.parametrize(
    ("phase", "since", "max_wait", "owed"),
    [
        ("Parked", stamp(-600), "1h", ["in 50m"]),
        ("Parked", stamp(-600), "10m", ["now"]),
        ("Parked", stamp(-600), "off", []),
        ("Parked", None, "1h", []),
        ("Running", stamp(-600), "1h", []),
    ],
)
def test_a_parked_job_is_told_when_it_is_owed_a_turn(explain, server, phase, since, max_wait, owed):
    server.add(pool(maxWait=max_wait))

    assert explain(phase=phase, ledger={"waitingSince": since})["next"][2:] == [
        f"Whoever arrives, it is owed a turn {when}, after any that have waited longer."
        for when in owed
    ]


@pytest.mark.parametrize(("code", "sentences"), [(404, 3), (403, 2)])
def test_the_default_pool_has_the_defaults_only_if_it_is_known_to_be_absent(
    explain, server, code, sentences
):
    server.refuse("GET malleablepools*", code)

    told = explain(phase="Parked", ledger={"waitingSince": stamp(0)})

    assert len(told["next"]) == sentences


def test_a_user_who_may_not_read_pools_is_told_nothing_of_the_team(explain, server):
    server.refuse("GET malleablepools*", 403)

    assert "team" not in explain(team="cv")


@pytest.mark.parametrize(
    ("declared", "account", "guarantee", "rest"),
    [
        ({}, {"holding": 6}, "", []),
        (
            {"guaranteed": 2, "limit": 5},
            {"holding": 5, "owedSince": stamp(0)},
            " It is guaranteed 2.",
            ["Your team is at its limit of 5."],
        ),
        (
            {},
            {"holding": 5, "owedSince": stamp(0)},
            "",
            ["It is given at least its entitlement, since it has lent enough."],
        ),
        (
            {},
            {"holding": 5, "lagSlotSeconds": 5400, "lagTime": stamp(0)},
            "",
            [
                "It is 1.5 slot-hours behind so far, and is owed its entitlement once "
                "that lag comes to the pool's maxLag."
            ],
        ),
    ],
)
def test_the_standing_of_its_team_in_its_pool_is_told(
    explain, server, declared, account, guarantee, rest
):
    accounts = [{"name": "cv", "entitlement": 6.6667} | account]
    server.add(pool(teams=[team("cv", **declared), team("nlp")], status={"teams": accounts}))
    server.add(pool("gpu", teams=[team("cv")]))

    assert explain(team="cv")["team"] == [
        f"Your team, cv, has {account['holding']} slots, and is entitled to 6.67.{guarantee}",
        *rest,
    ]


@pytest.mark.parametrize(
    ("parkable", "words"),
    [(False, "Once started, it is never parked."), (True, "It can be parked.")],
)
def test_a_job_of_exact_width_is_not_told_of_other_widths(explain, parkable, words):
    limits = explain({"minReplicas": 4, "maxReplicas": 4, "parkable": parkable})["limits"]

    assert limits == ["It runs on exactly 4 replicas, and waits until all have room.", words]


def test_a_job_of_exact_width_with_fewer_completions_left_is_said_to_be_narrower(explain):
    conditions = [condition("Allocated", True, "ShardsLeft")]

    told = explain({"minReplicas": 4, "maxReplicas": 4}, replicas=2, conditions=conditions)

    assert told["limits"][0] == (
        "It asks for exactly 4 replicas, but gets no more than its Job has completions left."
    )


@pytest.mark.parametrize(("owner", "is_told"), [("notebook", True), ("another", False)])
def test_a_labelled_notebook_is_told_how_to_give_its_width(run, server, owner, is_told):
    stored = {"status": RUNNING | {"targetUID": "notebook"}, "ownerReferences": [{"uid": owner}]}
    server.add(malleable_job(kind="StatefulSet", **stored))

    limits = run("explain train -o json").data["explanation"]["limits"]

    assert any('annotate it hesrpt.io/replicas: "N"' in each for each in limits) == is_told


@pytest.mark.parametrize(
    ("spec", "is_guess", "source"),
    [
        ({"speeds": {"a100": 1.5}}, False, "as it declares"),
        ({}, False, "going by its family's runs"),
        ({}, True, "which is a guess until a job of its family has succeeded there"),
    ],
)
def test_a_routed_job_says_why_it_is_in_its_pool(explain, run, spec, is_guess, source):
    routing = {"message": "It was routed.", "speed": 1.5, "handicap": 2, "obstacles": ["No."]}
    routing["speedIsGuessed"] = is_guess

    parts = explain({"pools": ["h100", "a100"]} | spec, pool="a100", routing=routing)

    assert "Its share of pool a100" in parts["now"][0]
    assert parts["pool"] == [
        "It was routed.",
        f"Its speed in a100 is 1.5, {source}.",
        *["So that an untried pool gets tried, its forecast above may assume a higher speed."]
        * is_guess,
        "Alone in its best pool it would be 2 times as fast as here.",
        "No.",
    ]
    assert run("status").out.splitlines()[1].split()[:2] == ["train", "a100"]


@pytest.mark.parametrize(
    ("problem", "rental"),
    [("CannotRent", {}), ("NodesOverdue", {"autoscale": {"wantedNodes": 1}})],
)
def test_it_tells_why_a_rented_pool_gets_no_nodes(explain, server, problem, rental):
    problems = [{"reason": "MixedGPUs", "message": "No."}, {"reason": problem, "message": "Why."}]
    server.add(pool(autoscale={"maxNodes": 4}, status={"problems": problems} | rental))

    assert explain()["nodes"][bool(rental) :] == ["Why."]
