"""For a conftest.py to import."""

import io
import json
import os
import random
import shlex
import sys
from contextlib import redirect_stderr, redirect_stdout
from functools import cache
from typing import NamedTuple

import pytest
import typer.main

from hesrpt.backends.kube.client.api import Api
from hesrpt.backends.kube.client.credentials import Credentials
from hesrpt.cli import main
from tests.cli.rig.api_server import ApiServer
from tests.cli.rig.clock import Clock

__all__ = ["api", "clock", "kubeconfig", "run", "server"]

HOST = "https://cluster.invalid"
# Building the table of commands would take most of each test's time.
_get_command = cache(typer.main.get_command)


class Ran(NamedTuple):
    out: str = ""
    err: str = ""
    code: int = 0

    @property
    def lines(self):
        """Without the spaces that pad a table."""
        return [line.rstrip() for line in self.out.splitlines()]

    @property
    def data(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


def refused(message, code=2):
    return Ran(err=f"hesrpt: {message}\n", code=code)


def forbidden(message="refused"):
    return refused(f"{message}. Ask for that right; docs/security.md lists those needed", 1)


def broken(message="refused"):
    return refused(f"the cluster at {HOST} answered 500: {message}", 1)


@pytest.fixture
def clock(monkeypatch):
    own = Clock()
    own.install(monkeypatch)
    # Watches, retries and elections are jittered, and virtual time must run the same way each time.
    seeded = random.Random(0)
    for name in ("randint", "random", "uniform"):
        monkeypatch.setattr(random, name, getattr(seeded, name))
    yield own
    own.end()
    assert own.crashes == []


@pytest.fixture
def server(clock, monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    own = ApiServer(clock)
    monkeypatch.setattr("urllib3.PoolManager", lambda **_: own)
    return own


@pytest.fixture(scope="session")
def kubeconfig(tmp_path_factory):
    """It has no current context, so a command that drops --kubeconfig or --context fails."""
    config = {
        "clusters": [{"name": "c", "cluster": {"server": HOST, "insecure-skip-tls-verify": True}}],
        "users": [{"name": "ann", "user": {"token": "of-ann"}}],
        "contexts": [
            {"name": "test", "context": {"cluster": "c", "user": "ann", "namespace": "ml"}}
        ],
    }
    file = tmp_path_factory.mktemp("kubeconfig") / "config"
    file.write_text(json.dumps(config))
    return file


@pytest.fixture
def api(server, kubeconfig):
    return Api(Credentials(kubeconfig, "test"))


@pytest.fixture
def run(server, kubeconfig, monkeypatch):
    """Runs a command line against `server`. What is printed so far is `run.shown()`."""
    monkeypatch.setattr(typer.main, "get_command", _get_command)
    for name in ("FORCE_COLOR", "TTY_COMPATIBLE", "NO_COLOR"):
        monkeypatch.delenv(name, raising=False)

    def run(line):
        command, *rest = shlex.split(line)
        flags = [f"--kubeconfig={kubeconfig}", "--context=test"]
        monkeypatch.setattr(sys, "argv", ["hesrpt", command, *flags, *rest])
        # Buffered, as a pipe is.
        out, err = (io.TextIOWrapper(io.BufferedWriter(io.BytesIO()), "utf-8") for _ in range(2))
        run.shown = lambda: _text_in(out)
        with redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as ended:
            main()
        out.flush()
        err.flush()
        return Ran(_text_in(out), _text_in(err), ended.value.code)

    return run


def _text_in(stream):
    return stream.buffer.raw.getvalue().decode(errors="surrogateescape")
