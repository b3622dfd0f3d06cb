import math

import pytest

from hesrpt.model.errors import InputError
from hesrpt.model.manifest import parse_job_spec
from hesrpt.model.pool_choice import parse_speeds

POOLS = {"pools": ["h100", "a100"]}


def test_the_pool_that_the_api_server_fills_in_is_no_conflict():
    spec = parse_job_spec(POOLS | {"pool": "default", "speeds": {"h100": 2}})

    assert (spec.pools, spec.speed_in("h100"), spec.speed_in("a100")) == (("h100", "a100"), 2, 1)


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        (POOLS | {"pool": "a100"}, "either pool or pools"),
        ({"pools": []}, "spec.pools: list should have at least 1"),
        ({"pools": "a100"}, "spec.pools: input should be a valid list"),
        ({"pools": ["a", "b", "a"]}, "'a' is named twice"),
        ({"pools": list("abcdefghi")}, "at most 8 pools, not 9"),
        ({"speeds": {"a100": 1}}, "needs spec.pools"),
        (POOLS | {"speeds": {"t4": 1}}, "'t4', which is not one of the job's pools"),
        (POOLS | {"speeds": {"a100": 0}}, "must be from 0.001 to 1000, not 0"),
        (POOLS | {"speeds": {"a100": math.nan}}, "spec.speeds.a100: input should be a finite"),
    ],
)
def test_a_wrong_choice_is_refused(spec, words):
    with pytest.raises(InputError, match=words):
        parse_job_spec(spec)


@pytest.mark.parametrize(
    "text", ["a:1 4090:2.5", "a=1,4090=2.5", " a: 1, 4090: 2.5 ", "a:1;4090:2,5", "a:1,0 4090:2,5"]
)
def test_speeds_are_read_as_people_write_them(text):
    assert parse_speeds(text) == (("a", 1), ("4090", 2.5))


@pytest.mark.parametrize("text", ["", "a", "a:fast", "a:nan", "a:inf", "a:-1", "a:1 a:2", "a:1:2"])
def test_wrong_speeds_are_refused(text):
    with pytest.raises(InputError):
        parse_speeds(text)
