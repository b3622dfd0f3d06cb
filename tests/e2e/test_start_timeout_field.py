"""The API server holds `startTimeout` to its bounds, in each way of writing a duration."""

import pytest

from tests.e2e.rig import objects
from tests.e2e.rig.client import RefusedError

MESSAGE = "startTimeout must be a duration from 10s to 2h"


def test_a_timeout_within_the_bounds_is_stored(cluster):
    for number, value in enumerate([10, 7200, "600", "10.5", "10s", "1h30m", "2h"]):
        cluster.submit(f"job-{number}", startTimeout=value)
        cluster.create(objects.pool(f"pool-{number}", startTimeout=value))

        assert cluster.api.get(cluster.mjob_path(f"job-{number}"))["spec"]["startTimeout"] == value


def test_any_other_timeout_is_refused(cluster):
    for number, value in enumerate([9, 7201, -1, "9", "7201", "9s", "2h1s", "1d", "soon", ""]):
        with pytest.raises(RefusedError, match=MESSAGE):
            cluster.submit(f"job-{number}", startTimeout=value)
        with pytest.raises(RefusedError, match=MESSAGE):
            cluster.create(objects.pool(f"pool-{number}", startTimeout=value))
