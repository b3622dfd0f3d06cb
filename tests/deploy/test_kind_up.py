"""What deploy/kind-up.sh says when it cannot go on. tests/kind runs it with Docker and kind."""

import subprocess

import pytest

from tests.deploy.sources import DEPLOY


@pytest.mark.parametrize(
    ("exit_codes", "remedy"),
    [
        ({"docker": 0, "kubectl": 0}, "kind is not on the PATH. Install it"),
        ({"docker": 1, "kind": 0, "kubectl": 0}, "Docker does not answer. Start it"),
    ],
)
def test_a_tool_that_is_missing_or_stopped_is_named(tmp_path, exit_codes, remedy):
    for tool, code in exit_codes.items():
        (tmp_path / tool).write_text(f"#!/bin/sh\nexit {code}\n")
        (tmp_path / tool).chmod(0o755)

    done = subprocess.run(
        [DEPLOY / "kind-up.sh", "hesrpt", DEPLOY / "kind.yaml", tmp_path / "kubeconfig"],
        env={"PATH": tmp_path},
        capture_output=True,
        text=True,
    )

    assert done.returncode == 1
    assert remedy in done.stderr
