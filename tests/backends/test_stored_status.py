"""The status is a stored format: what was written once must open whole for ever."""

from pathlib import Path

import yaml

from hesrpt.backends.kube.records.status import read_status, write_status
from hesrpt.control.status import JobStatus, Phase
from hesrpt.model.speedup import PowerLaw

CRD = Path(__file__).parents[2] / "manifests" / "crds" / "malleablejobs.yaml"
V1ALPHA1 = yaml.safe_load("""
phase: Running
observedGeneration: 3
targetUID: 5d1f
replicas: 4
desiredReplicas: 6
readyReplicas: 4
share: 0.375
progress: 0.25
slowdown: 1.5
resizes: 2
finishTime: "2026-01-01T03:00:00.000000Z"
estimatedFinishTime: "2026-01-01T02:00:00Z"
nextResize: {time: "2026-01-01T01:00:00Z", replicas: 16}
ledger:
  workSeconds: 900.5
  time: "2026-01-01T00:10:00.250000Z"
  rate: 2
  reportedProgress: 0.2
  waitingSince: "2026-01-01T00:00:00.000000Z"
  runningSince: "2026-01-01T00:00:05.000000Z"
declared: {sizeSeconds: 3600, speedup: {p: 0.9}}
learned:
  sizeSeconds: 7200
  speedup: {p: 0.5}
  measurements: [{replicas: 4, rate: 0.000278, precision: 900}]
conditions:
  - type: Scaled
    status: "False"
    reason: WaitingForRoom
    message: It grows once other pods have stopped.
    lastTransitionTime: "2026-01-01T00:10:00Z"
    observedGeneration: 3
""")
LATEST = V1ALPHA1 | {
    "failureMessage": "BackoffLimitExceeded",
    "estimatedFinishRange": {"earliest": "2026-01-01T01:30:00Z", "latest": "2026-01-01T04:00:00Z"},
    "estimateBasis": "its own reports",
    "pauses": {"growSeconds": 120, "shrinkSeconds": 0},
    "declared": V1ALPHA1["declared"] | {"sizeIsDefault": True},
    "poolArrivals": {
        "firstTime": "2025-12-01T00:00:00.000000Z",
        "latestTime": "2026-01-01T00:00:00.000000Z",
        "bursts": 900,
    },
    "ledger": V1ALPHA1["ledger"]
    | {
        "reportedTime": "2026-01-01T00:10:00.000000Z",
        "reportGapSeconds": 30,
        "unmeasuredProgress": 0.1,
        "unmeasuredWorkSeconds": 300,
        "completedShards": 0.25,
        "adoptedLate": True,
        "pinnedReplicas": 0,
        "resizeTime": "2026-01-01T00:00:00.500000Z",
    },
    "lostWork": {
        "workSeconds": 480.5,
        "checkpointIntervalSeconds": 700,
        "learnedIntervalSeconds": 700,
        "fruitlessRuns": 2,
        "run": {"startTime": "2026-01-01T00:00:30.500000Z", "progress": 0.1, "replicas": 4},
        "interruption": {"began": 0.1, "reached": 0.2, "speed": 0.001, "presumedLost": 0.1},
    },
}


def test_every_field_reads_back():
    assert write_status(read_status(LATEST)) == LATEST


def test_a_v1alpha1_status_opens_whole():
    status = read_status(V1ALPHA1)

    assert (status.phase, status.learned.speedup) == (Phase.RUNNING, PowerLaw(0.5))
    assert status.ledger.work_at(status.ledger.since + 10) == 920.5
    assert write_status(status) == V1ALPHA1


def test_the_least_status_reads_back():
    assert read_status(write_status(JobStatus())) == read_status({}) == JobStatus()


def fields_unknown_to(schema, value):
    if isinstance(value, list):
        return [name for item in value for name in fields_unknown_to(schema["items"], item)]
    if not isinstance(value, dict) or schema.get("x-kubernetes-preserve-unknown-fields"):
        return []
    known = schema["properties"]
    return [
        name
        for key, item in value.items()
        for name in (fields_unknown_to(known[key], item) if key in known else [key])
    ]


def test_the_crd_prunes_none_of_it():
    [version] = yaml.safe_load(CRD.read_text())["spec"]["versions"]
    schema = version["schema"]["openAPIV3Schema"]["properties"]["status"]

    assert fields_unknown_to(schema, write_status(read_status(LATEST))) == []
