"""A minimal API client that shares no code with the operator's."""

import json
import re

import urllib3

_CLUSTER_SCOPED = {
    "Node",
    "Namespace",
    "MalleablePool",
    "CustomResourceDefinition",
    "ValidatingAdmissionPolicy",
    "ValidatingAdmissionPolicyBinding",
    "MutatingAdmissionPolicy",
    "MutatingAdmissionPolicyBinding",
    "DeviceClass",
    "ResourceSlice",
    "PriorityClass",
    "ClusterRole",
    "ClusterRoleBinding",
}


class RefusedError(Exception):
    def __init__(self, status, message):
        super().__init__(f"{status}: {message}")
        self.status = status


def collection(api_version, kind, namespace=None):
    root = f"/apis/{api_version}" if "/" in api_version else f"/api/{api_version}"
    plural = re.sub("sss$", "sses", re.sub("ys$", "ies", f"{kind.lower()}s"))
    scope = f"/namespaces/{namespace}" if namespace and kind not in _CLUSTER_SCOPED else ""
    return f"{root}{scope}/{plural}"


class Client:
    def __init__(self, url, certificate, token):
        self._url = url
        self._token = token
        self._http = urllib3.PoolManager(ca_certs=str(certificate), maxsize=16, retries=False)

    def send(self, method, path, body=None, media="application/json", timeout=60, **options):
        return self._http.request(
            method,
            self._url + path,
            body=None if body is None else json.dumps(body),
            headers={"Authorization": f"Bearer {self._token}", "Content-Type": media},
            timeout=timeout,
            **options,
        )

    def call(self, method, path, body=None, media="application/json"):
        response = self.send(method, path, body, media)
        if response.status >= 300:
            raise RefusedError(response.status, response.data.decode())
        return json.loads(response.data)

    def get(self, path):
        return self.call("GET", path)

    def find(self, path):
        return self._unless_absent("GET", path)

    def items(self, path):
        return self.get(path)["items"]

    def patch(self, path, changes):
        return self.call("PATCH", path, changes, "application/merge-patch+json")

    def delete(self, path, **options):
        return self._unless_absent("DELETE", path, {"propagationPolicy": "Background", **options})

    def watch(self, path, resource_version, seconds=600):
        """Resumes when the server ends the watch, as it does to a slow reader."""
        while True:
            query = f"watch=true&resourceVersion={resource_version}&timeoutSeconds={seconds}"
            url = f"{path}{'&' if '?' in path else '?'}{query}"
            response = self.send("GET", url, timeout=seconds + 5, preload_content=False)
            if response.status != 200:
                raise RefusedError(response.status, response.data.decode())
            for event in map(json.loads, response):
                if event["type"] == "ERROR":
                    raise RefusedError(event["object"]["code"], event["object"]["message"])
                resource_version = event["object"]["metadata"]["resourceVersion"]
                yield event

    def _unless_absent(self, method, path, body=None):
        try:
            return self.call(method, path, body)
        except RefusedError as error:
            if error.status != 404:
                raise
            return None
