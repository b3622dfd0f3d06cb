"""A real Prometheus on loopback, asked what Grafana would ask it."""

import re
import shutil
import subprocess
import time

import urllib3
import yaml

from tests.e2e.rig.processes import Process, free_port
from tests.e2e.rig.waiting import until

_REMEDY = "install it with `apt-get install -y --no-install-recommends prometheus`"


def _executable(name):
    path = shutil.which(name)
    assert path, f"{name} is missing: {_REMEDY}"
    return path


def promtool(*arguments, stdin=None):
    """Returns all that it printed, and fails the test if it found a fault."""
    command = [_executable("promtool"), *map(str, arguments)]
    done = subprocess.run(command, input=stdin, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


class Prometheus(Process):
    def __init__(self, folder, config):
        self.address = f"127.0.0.1:{free_port()}"
        self.started = time.time()
        (folder / "prometheus.yaml").write_text(yaml.safe_dump(config))
        command = [
            _executable("prometheus"),
            f"--config.file={folder / 'prometheus.yaml'}",
            f"--storage.tsdb.path={folder / 'tsdb'}",
            f"--web.listen-address={self.address}",
        ]
        super().__init__(command, folder / "prometheus.log")

    def __enter__(self):
        try:
            until(self._is_ready, 120, "Prometheus to be ready")
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *_):
        self.kill()

    def query(self, expression, at=None):
        """Each series as its labels and its value."""
        result = self._ask("query", query=expression, time=at or time.time())["result"]
        return [(each["metric"], float(each["value"][1])) for each in result]

    def history(self, expression, end):
        """Each series as its labels and its values, a second apart."""
        span = {"start": self.started, "end": end, "step": 1}
        result = self._ask("query_range", query=expression, **span)["result"]
        return [(each["metric"], [float(value) for _, value in each["values"]]) for each in result]

    def label_values(self, selector, label):
        return self._ask(f"label/{label}/values", **{"match[]": selector})

    def _ask(self, endpoint, **fields):
        url = f"http://{self.address}/api/v1/{endpoint}"
        answer = urllib3.request("GET", url, fields=fields, retries=False, timeout=60).json()
        assert answer["status"] == "success", (answer, fields)
        return answer["data"]

    def _is_ready(self):
        assert self.is_running(), self.log()
        try:
            url = f"http://{self.address}/-/ready"
            return urllib3.request("GET", url, retries=False, timeout=5).status == 200
        except urllib3.exceptions.HTTPError:
            return False


class Viewer:
    """A dashboard whose time range ends `at`, with some of its variables chosen."""

    def __init__(self, prometheus, dashboard, at, **chosen):
        self._prometheus, self._at = prometheus, at
        self._variables = {each["name"]: each for each in dashboard["templating"]["list"]}
        self.panels = {each["title"]: each for each in dashboard["panels"] if "targets" in each}
        self._values = {"__range": "21600s", "__rate_interval": "15s"}
        for name, variable in self._variables.items():
            first = variable.get("current", {}).get("value")
            self._values[name] = variable["allValue"] if first == "$__all" else first
        self._values |= chosen

    def choices(self):
        """What each variable's menu offers."""
        return {
            name: self._prometheus.label_values(*call.groups())
            for name, variable in self._variables.items()
            if (call := re.fullmatch(r"label_values\((.*), (\w+)\)", self._fill(variable["query"])))
        }

    def run(self, target):
        """The series of one query. Each has one value, or for a graph one a second."""
        expression = self._fill(target["expr"])
        if target["instant"]:
            series = self._prometheus.query(expression, self._at)
            return [(labels, [value]) for labels, value in series]
        return self._prometheus.history(expression, self._at)

    def latest(self, title, by="", query=0):
        """What one of a panel's queries shows at the end of the range, by a label if given."""
        expression = self._fill(self.panels[title]["targets"][query]["expr"])
        series = self._prometheus.query(expression, self._at)
        values = {labels.get(by): value for labels, value in series}
        assert len(values) == len(series), f"{title} has several series for each {by!r}"
        return values if by else values.get(None)

    def _fill(self, text):
        return re.sub(r"\$(\w+)", lambda name: self._values[name[1]], text)
