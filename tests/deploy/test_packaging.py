"""The chart, the image, the compose file and the docs agree with each other."""

import json
import os
import re
import subprocess

import pytest

from hesrpt import __version__
from hesrpt.backends.kube.doctor.server import OLDEST_MINOR
from tests.deploy.sources import DEPLOY, ROOT, read_yaml

DOCKERFILE = (DEPLOY / "Dockerfile").read_text()


def make(*arguments):
    command = ["make", "--dry-run", "--no-print-directory", *arguments]
    environment = {"PATH": os.environ["PATH"]}
    return subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)


def test_doctor_asks_for_the_kubernetes_that_the_chart_claims():
    assert read_yaml("chart/Chart.yaml")["kubeVersion"] == f">=1.{OLDEST_MINOR}.0-0"


def test_every_value_is_in_the_schema_and_in_the_docs():
    values = read_yaml("chart/values.yaml")
    schema = json.loads((DEPLOY / "chart/values.schema.json").read_text())["properties"]
    assert values.keys() == schema.keys() - {"global"}

    paths = {
        f"{name}.{part}" if part else name
        for name in values
        for part in schema[name].get("properties", [""])
    }
    section = (ROOT / "docs/install.md").read_text().split("## Values")[1].split("\n## ")[0]
    names = "".join(re.findall(r"^\|([^|]*)", section, re.MULTILINE))
    assert set(re.findall(r"`([\w.]+)`", names)) == paths


def test_the_image_names_a_uid_other_than_root():
    """The chart names none, and under runAsNonRoot a kubelet starts only an image that does."""
    assert re.search(r"\nUSER [1-9]\d*:[1-9]\d*\n", DOCKERFILE.split("\nFROM ")[-1])


def test_the_build_context_holds_just_what_the_dockerfile_copies():
    copies = re.findall(r"^COPY (?!--from)(.*) \S+$", DOCKERFILE, re.MULTILINE)
    copied = set(" ".join(copies).split())
    assert copied == set(re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE))
    assert all((ROOT / path).exists() for path in copied)


@pytest.mark.parametrize(
    ("image", "reference"),
    [
        ("registry.example.com/hesrpt", f"registry.example.com/hesrpt:{__version__}"),
        ("registry.example.com:5000/hesrpt", f"registry.example.com:5000/hesrpt:{__version__}"),
        ("registry.example.com:5000/ml/hesrpt:dev", "registry.example.com:5000/ml/hesrpt:dev"),
    ],
)
def test_make_builds_and_pushes_one_name(image, reference):
    build, push = make("image", "push", f"IMAGE={image}").stdout.splitlines()
    assert f"--tag {reference} " in build
    assert push == f"docker push {reference}"


def test_make_pushes_nothing_until_a_registry_is_named():
    refused = make("push")
    assert refused.returncode != 0
    assert "IMAGE=" in refused.stderr


def test_compose_publishes_on_loopback_alone():
    services = read_yaml("compose.yaml")["services"].values()
    hosts = {port.split(":")[0] for service in services for port in service.get("ports", ())}
    assert hosts == {"127.0.0.1"}


def test_compose_gives_grafana_the_dashboards_and_prometheus():
    services = read_yaml("compose.yaml")["services"]
    volumes = [each.split(":") for name in services for each in services[name].get("volumes", ())]
    mounted = {target: DEPLOY / source for source, target, _ in volumes}
    assert all(source.exists() for source in mounted.values())

    [provider] = read_yaml("compose/grafana-dashboards.yaml")["providers"]
    assert mounted[provider["options"]["path"]] == DEPLOY / "dashboards"
    [source] = read_yaml("compose/grafana-datasource.yaml")["datasources"]
    assert source["url"] == f"http://prometheus:{services['prometheus']['ports'][0].split(':')[-1]}"
    interval = read_yaml("compose/prometheus.yaml")["global"]["scrape_interval"]
    assert source["jsonData"]["timeInterval"] == interval
