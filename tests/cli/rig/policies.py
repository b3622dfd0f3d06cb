"""What a cluster's admission does to new objects, for `ApiServer.admission`."""

from tests.cli.rig.api_server import Refusal

VIOLATION = 'violates PodSecurity "restricted:latest": runAsNonRoot != true'


def refusing_pods(words, status=403, unless=lambda pod: False):
    def judge(item):
        if item["kind"] == "Pod" and not unless(item):
            raise Refusal(status, words)

    return judge


def is_restricted(pod):
    return "securityContext" in pod["spec"]


def dropping(kind, *path):
    """As a server does with a field that it does not know."""

    def judge(item):
        if item["kind"] == kind:
            for key in path[:-1]:
                item = item[key]
            del item[path[-1]]

    return judge


def over_quota(requested, limited):
    return f"exceeded quota: q, requested: {requested}, used: {limited}, limited: {limited}"
