"""The stored form of the history, and which jobs are one family."""

import json

import pytest

from hesrpt.backends.kube.records.families import family_of
from hesrpt.backends.kube.records.history import config_map_of, read_config_map
from hesrpt.inference.pauses import Pauses
from hesrpt.model.speedup import PowerLaw

NAME = "hesrpt-history-34b45d8acc7d4ab32474"
RUN = {
    "uid": "5d1f",
    "finishTime": "2026-01-01T03:00:00Z",
    "family": "train trainer",
    "maxReplicas": 8,
    "sizeSeconds": 900.5,
    "declaredSizeSeconds": 1000,
    "accurate": True,
    "speedup": {"p": 0.5},
    "growPauseSeconds": 120,
    "shrinkPauseSeconds": 0,
}
# What was written once must open whole for ever.
VERSION_1 = {"version": 1, "pool": "gpu", "namespace": "vision", "runs": [RUN]}


def stored(content):
    text = content if isinstance(content, str) else json.dumps(content)
    return read_config_map({"metadata": {"name": NAME}, "data": {"record.json": text}})


def test_a_version_1_record_opens_whole():
    record = stored(VERSION_1).record

    assert (record.runs[0].speedup, record.runs[0].pauses) == (PowerLaw(0.5), Pauses(120, 0))
    assert json.loads(config_map_of(record)["data"]["record.json"]) == VERSION_1


def test_a_run_keeps_the_size_that_its_speed_is_learned_from():
    written = VERSION_1 | {"runs": [RUN | {"sizeAtSpeedOneSeconds": 2000}]}
    record = stored(written).record

    assert record.runs[0].size_at_speed_one == 2000
    assert json.loads(config_map_of(record)["data"]["record.json"]) == written


def test_a_record_is_named_by_a_hash_and_labelled_with_its_namespace():
    written = config_map_of(stored(VERSION_1).record, damaged="{oops")

    assert written["metadata"] == {"name": NAME, "labels": {"hesrpt.io/history": "vision"}}
    assert written["data"]["damaged"] == "{oops"


def test_a_plain_run_is_stored_in_as_few_bytes_as_it_can_be():
    run = {key: RUN[key] for key in ("uid", "finishTime", "family", "maxReplicas", "sizeSeconds")}
    text = json.dumps(VERSION_1 | {"runs": [run]}, separators=(",", ":"))

    assert config_map_of(stored(text).record)["data"] == {"record.json": text}


@pytest.mark.parametrize(
    ("content", "error"),
    [
        (VERSION_1 | {"pool": "cpu"}, "it is another pool's or namespace's record"),
        ({"version": 1}, "record.json.pool: is required"),
    ],
)
def test_the_error_names_what_is_wrong_with_a_record(content, error):
    assert stored(content).error == error


def test_a_config_map_that_was_emptied_is_damaged():
    assert read_config_map({"metadata": {"name": NAME}})[:2] == (None, "")


def test_a_later_releases_fields_do_not_spoil_it():
    assert stored(VERSION_1 | {"more": 1, "runs": [RUN | {"more": 1}]}) == stored(VERSION_1)


@pytest.mark.parametrize(
    "content",
    [
        json.dumps(VERSION_1)[:-9],
        "[" * 100_000,
        "null",
        VERSION_1 | {"version": 2},
        VERSION_1 | {"namespace": "another"},
        VERSION_1 | {"runs": [RUN] * 1000},
        *(
            VERSION_1 | {"runs": [RUN | fault]}
            for fault in (
                {"sizeSeconds": 0},
                {"sizeSeconds": float("nan")},
                {"finishTime": 7},
                {"speedup": {"p": 9}},
                {"growPauseSeconds": -1},
            )
        ),
    ],
    ids=lambda content: str(content)[-30:],
)
def test_a_damaged_record_keeps_its_text_and_says_what_is_wrong(content):
    record, text, error = stored(content)

    assert record is None
    assert text == (content if isinstance(content, str) else json.dumps(content))[:150_000]
    assert error


@pytest.mark.parametrize(
    ("name", "stem"),
    [
        ("nightly-29311440", "nightly"),
        ("train-x7k2p", "train"),
        ("sweep-trial3", "sweep"),
        ("etl-2026-01-31", "etl"),
        ("etl-20260131t0300z", "etl"),
        ("build-3fa9c1e", "build"),
        ("dag-task-a1b2c3xy", "dag-task"),
        ("train-resnet50", "train-resnet50"),
        ("bert-large", "bert-large"),
        ("2026", "2026"),
    ],
)
def test_a_family_is_the_name_less_its_run_specific_ending(name, stem):
    assert family_of(name, "trainer") == f"{stem} trainer"


def test_an_images_tag_and_digest_do_not_start_a_new_family():
    images = ["host:5000/trainer", "host:5000/trainer:v2", "host:5000/trainer@sha256:ab"]

    assert {family_of("a", image) for image in images} == {"a host:5000/trainer"}
    assert family_of("train-hello", "i", generate_name="train-") == "train i"


def test_a_family_needs_no_image_and_keeps_only_the_end_of_a_long_one():
    assert family_of("a.b-7", "") == "a-b"
    assert family_of("a", "registry/" + "x" * 128) == "a " + "x" * 128
