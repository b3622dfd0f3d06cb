"""A job imports hesrpt with none of the operator's dependencies, and a laptop gets the client."""

import subprocess
import sys
from pathlib import Path

import pytest

import hesrpt
from hesrpt.client import public

IMPORTS = """
import sys
sys.path.insert(0, sys.argv[1])
import hesrpt, hesrpt.elastic, hesrpt.progress
print(*sorted({name.split(".")[1] for name in sys.modules if name.startswith("hesrpt.")}))
"""


def imported_with_only_the_standard_library(path):
    done = subprocess.run(
        [sys.executable, "-IS", "-c", IMPORTS, path], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return set(done.stdout.split())


def test_the_installed_package_is_light():
    path = Path(hesrpt.__file__).parent.parent

    assert imported_with_only_the_standard_library(path) == {"compat", "elastic", "progress"}


def test_so_are_the_files_that_torchrun_jobs_mount(client, tmp_path):
    job = client.submit("a", image="i", torchrun=True, command=["t.py"], dry_run=True)
    made = {each["kind"]: each for each in job.manifests}
    volumes = made["Job"]["spec"]["template"]["spec"]["volumes"]
    for item in next(each for each in volumes if "configMap" in each)["configMap"]["items"]:
        (tmp_path / item["path"]).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / item["path"]).write_text(made["ConfigMap"]["data"][item["key"]])

    assert imported_with_only_the_standard_library(tmp_path) == {"elastic", "progress"}


def test_the_package_offers_each_public_name_and_no_other():
    assert sorted(hesrpt._CLIENT_NAMES) == public.__all__
    assert all(getattr(hesrpt, name) is getattr(public, name) for name in public.__all__)
    assert "Client" in dir(hesrpt)
    with pytest.raises(AttributeError):
        hesrpt.Clinet  # noqa: B018
