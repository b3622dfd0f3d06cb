"""The least that a script could do, as the yardstick for cluster_speed.py.

It is plain urllib3 and json: it decides nothing, keeps nothing and never retries.

python -m benchmarks.bare_script list|patch|patch-and-report URL CERTIFICATE TOKEN_FILE
"""

import sys
import urllib.parse
from pathlib import Path

from tests.e2e.rig.client import Client

JOBS = "/apis/hesrpt.io/v1alpha1/malleablejobs"
LISTED = ("/api/v1/nodes", "/api/v1/pods", "/apis/batch/v1/jobs", JOBS)


def list_everything(api: Client) -> None:
    for path in LISTED:
        page = api.get(f"{path}?limit=500")
        while token := page["metadata"].get("continue"):
            page = api.get(f"{path}?limit=500&continue={urllib.parse.quote(token)}")


def watch_and_patch(api: Client, report: bool) -> None:
    position = api.get(JOBS)["metadata"]["resourceVersion"]
    print("watching", flush=True)
    for event in api.watch(JOBS, position):
        if event["type"] != "ADDED":
            continue
        job = event["object"]["metadata"]
        name, space = job["name"], f"namespaces/{job['namespace']}"
        api.patch(f"/apis/batch/v1/{space}/jobs/{name}", {"spec": {"parallelism": 1}})
        if report:
            status = f"/apis/hesrpt.io/v1alpha1/{space}/malleablejobs/{name}/status"
            api.patch(status, {"status": {"phase": "Running", "replicas": 1}})
            about = {"kind": "MalleableJob", "namespace": job["namespace"], "name": name}
            resized = {"metadata": {"name": name}, "involvedObject": about, "reason": "Resized"}
            api.call("POST", f"/api/v1/{space}/events", resized)


if __name__ == "__main__":
    mode, url, certificate, token_file = sys.argv[1:]
    client = Client(url, certificate, Path(token_file).read_text())
    if mode == "list":
        list_everything(client)
    else:
        watch_and_patch(client, report=mode == "patch-and-report")
