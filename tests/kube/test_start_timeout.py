"""How `startTimeout` is read from a MalleableJob and from a MalleablePool."""

import pytest

from hesrpt.backends.kube.records.pools import read_pool
from hesrpt.model.errors import InputError
from hesrpt.model.manifest import parse_job_spec


def pool_with(spec):
    metadata = {"name": "gpu", "creationTimestamp": "2026-01-01T00:00:00Z"}
    return read_pool({"metadata": metadata, "spec": spec})


def test_a_pool_waits_ten_minutes_and_a_job_leaves_it_to_its_pool():
    assert pool_with({}).spec.start_timeout == 600
    assert parse_job_spec({}).start_timeout is None


@pytest.mark.parametrize(("written", "seconds"), [("10s", 10), (900, 900), ("2h", 7200)])
def test_a_timeout_within_the_bounds_is_read(written, seconds):
    spec = {"startTimeout": written}

    assert parse_job_spec(spec, exact=True).start_timeout == seconds
    assert pool_with(spec).spec.start_timeout == seconds


@pytest.mark.parametrize("written", [0, "9.9s", "2h1s", "1d"])
def test_a_timeout_outside_the_bounds_is_refused_with_them(written):
    spec, message = {"startTimeout": written}, "spec.startTimeout: must be from 10s to 2h, not "

    with pytest.raises(InputError, match=message):
        parse_job_spec(spec)
    assert pool_with(spec).error == message + repr(written)
