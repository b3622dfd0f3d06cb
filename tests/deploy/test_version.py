"""The version is the same wherever it stands.

The version is the image's default tag, so without a new one an upgrade leaves the old code running.
"""

import re

import pytest

from hesrpt import __version__
from tests.deploy.sources import ROOT

NUMBER = r"v?(\d+\.\d+\.\d+)"
# Each of these files must hold the version, in this form.
PLACES = [
    ("deploy/chart/Chart.yaml", rf"^version: {NUMBER}"),
    ("deploy/chart/Chart.yaml", rf"^appVersion: {NUMBER}"),
    ("deploy/install.yaml", rf"image: hesrpt:{NUMBER}"),
    ("manifests/examples/primes/kustomization.yaml", rf"newTag: {NUMBER}"),
    ("CHANGELOG.md", rf"(?s)\A.*?^## {NUMBER}"),
]
# Any other file may name it, in one of these forms.
PREFIXES = (r"\bhesrpt(?::|-|==|\.git@)", "kubernetes.io/version: ", "newTag: ", r"image\.tag=")
MENTION = re.compile(rf"""(?:{"|".join(PREFIXES)})["']?{NUMBER}""")
FOLDERS = (".ci", ".github", "benchmarks", "deploy", "docs", "manifests", "scheduler", "tests")


def texts():
    paths = [ROOT / "README.md", ROOT / "Makefile", ROOT / "pyproject.toml"]
    paths += [path for folder in FOLDERS for path in (ROOT / folder).rglob("*")]
    for path in paths:
        if path.is_file() and "__pycache__" not in path.parts:
            yield str(path.relative_to(ROOT)), path.read_text(errors="replace")


@pytest.mark.parametrize(("path", "pattern"), PLACES)
def test_each_file_that_states_the_version_states_the_packages(path, pattern):
    assert re.findall(pattern, (ROOT / path).read_text(), re.MULTILINE) == [__version__]


def test_no_file_names_an_image_or_a_package_of_another_version():
    mentions = {(path, version) for path, text in texts() for version in MENTION.findall(text)}

    assert ("deploy/install.yaml", __version__) in mentions
    assert {(path, version) for path, version in mentions if version != __version__} == set()
