"""Keeps a job's log on its checkpoint claim, where it outlives the pods.

A shell runs the user's command with its output piped through tee, to the pod's own log and to

    /checkpoints/.hesrpt-logs/JOB_UID/INDEX/TIME_POD.log

The shell passes on SIGTERM, and exits with the command's code once tee has written the last line.
If the claim cannot be written, the command runs all the same. The API server cannot read a claim,
so `reader_pod` makes a short-lived pod that prints those files.

Both stdout and stderr go into the one log. A node that dies can lose lines that had not reached the
storage. In an image that has no `sh`, a Python command runs with no log kept.
"""

import re

from hesrpt.backends.kube.client.resources import Json
from hesrpt.backends.kube.manifests.failure_policy import WORKER
from hesrpt.backends.kube.manifests.metadata import filled
from hesrpt.backends.kube.manifests.program import CHECKPOINTS_PATH
from hesrpt.model.manifest import GROUP

FOLDER_VARIABLE = "HESRPT_LOGS"
CONTINUES = "hesrpt: this log continues that of earlier pods, which is kept in"
"""How the log of a pod begins, if a pod of the same index ran before it."""
READER_LABEL = f"{GROUP}/log-reader"
READER_SECONDS = 300
END_OF_LOGS = "end"

_JOB_UID = "HESRPT_JOB_UID"
# The kubelet reads two dollar signs as one, so neither script may have such a pair. The shell's own
# variables begin with _, since it would overwrite one of the user's that had the same name.
_KEEP = f"""\
_folder=${FOLDER_VARIABLE}/${{JOB_COMPLETION_INDEX:-0}} _pipe=/dev/shm/$HESRPT_POD.log
_log=$_folder/$(date -u +%Y%m%dT%H%M%SZ)_$HESRPT_POD.log
[ -d "$_folder" ] && echo "{CONTINUES} $_folder"
mkdir -m 1777 "${{{FOLDER_VARIABLE}%/*}}" 2>/dev/null
if ! (command -v tee && mkdir -p "$_folder" && touch "$_log" && mkfifo "$_pipe") >/dev/null; then
  echo "hesrpt: this pod's log cannot be kept in $_folder" >&2
  exec "$@"
fi
tee -a "$_log" <"$_pipe" &
_tee=$!
exec 3>"$_pipe"
rm "$_pipe"
# A shell has a command in the background ignore SIGINT. GNU's env can undo that.
env --default-signal true 2>/dev/null && set -- env --default-signal=INT,QUIT "$@"
trap '_signalled=1; kill $_program 2>/dev/null' TERM INT
"$@" >&3 2>&3 3>&- &
_program=$!
exec 3>&-
[ "$_signalled" ] && kill $_program
# A signal ends a wait early, so the shell waits again until it has the program's own code.
_signalled=1
while [ "$_signalled" ]; do _signalled=; wait $_program 2>/dev/null; _code=$?; done
trap '' TERM INT
# A daemon that the program has left behind could hold the pipe open for ever.
(sleep 3; kill -KILL $_tee) >/dev/null 2>&1 &
wait $_tee 2>/dev/null
exit $_code
"""
# A distroless image has Python and no shell. Its command then runs as it is, and no log is kept.
_IF_THERE_IS_A_SHELL = """\
import os, sys
try:
    os.execvp("sh", sys.argv[1:])
except OSError:
    os.execvp(sys.argv[5], sys.argv[5:])
"""
_PYTHON, _SHELL = re.compile(r"(.*/)?python[0-9.]*"), re.compile(r"(.*/)?(ba|da)?sh")
# Compressed, since the kubelet keeps only 10 MiB of a pod's log, and so that a cut can be told.
_READ = f"""\
for log in "$1"/$2/*.log; do
  [ -f "$log" ] || continue
  echo "log ${{log##*/}}"
  if [ "$3" ]; then tail -n "$3" "$log"; else cat "$log"; fi | gzip | base64
done
echo {END_OF_LOGS}
"""
_READER_NEEDS = {"cpu": "100m", "memory": "64Mi"}
# With these the reader finds the job's image, and has the job's access to the claim.
_AS_THE_JOB = (
    *("nodeSelector", "tolerations", "securityContext", "imagePullSecrets", "serviceAccountName"),
)


def keep_logs(job: Json) -> None:
    [container] = job["spec"]["template"]["spec"]["containers"]
    folder = f"{CHECKPOINTS_PATH}/.hesrpt-logs/{job['metadata']['name']}_$({_JOB_UID})"
    container["env"] += [
        _from_field("HESRPT_POD", "metadata.name"),
        _from_field(_JOB_UID, "metadata.labels['batch.kubernetes.io/controller-uid']"),
        {"name": FOLDER_VARIABLE, "value": folder},
    ]
    program = container["command"][0]
    looks_first = [program, "-S", "-c", _IF_THERE_IS_A_SHELL] if _PYTHON.fullmatch(program) else []
    container["command"] = [*looks_first, "sh", "-c", _KEEP, "hesrpt", *container["command"]]


def is_a_shell_or_python(program: str) -> bool:
    return bool(_PYTHON.fullmatch(program) or _SHELL.fullmatch(program))


def _from_field(name: str, path: str) -> Json:
    return {"name": name, "valueFrom": {"fieldRef": {"fieldPath": path}}}


def worker_of(job: Json) -> Json:
    """The container of a submitted Job. Empty for a Job that has none of that name."""
    containers = job["spec"]["template"]["spec"]["containers"]
    return next((each for each in containers if each["name"] == WORKER), {})


def log_folder(job: Json) -> str | None:
    """Where the pods of a Job that exists keep their logs. None if they keep none."""
    variables = {each["name"]: each.get("value") for each in worker_of(job).get("env", ())}
    folder: str | None = variables.get(FOLDER_VARIABLE)
    return folder and folder.replace(f"$({_JOB_UID})", job["metadata"]["uid"])


def reader_pod(job: Json, index: int | None, tail: int | None, node: str | None) -> Json:
    """A pod that prints the logs of one index, or with None of all, and takes no slot.

    `node` is where the claim is in use. A claim that only one node can mount must be read there.
    """
    pod, worker, name = job["spec"]["template"]["spec"], worker_of(job), job["metadata"]["name"]
    [mount] = [each for each in worker["volumeMounts"] if each["mountPath"] == CHECKPOINTS_PATH]
    arguments = [log_folder(job), "*" if index is None else index, "" if tail is None else tail]
    container = {
        "name": "reader",
        "image": worker["image"],
        "command": ["sh", "-c", _READ, "hesrpt", *map(str, arguments)],
        "volumeMounts": [mount | {"readOnly": True}],
        "resources": {"requests": _READER_NEEDS, "limits": _READER_NEEDS},
        "securityContext": worker.get("securityContext"),
    }
    there = {"matchFields": [{"key": "metadata.name", "operator": "In", "values": [node]}]}
    required = {"requiredDuringSchedulingIgnoredDuringExecution": {"nodeSelectorTerms": [there]}}
    own_nodes = pod.get("affinity", {}).get("nodeAffinity")
    spec = {
        **{field: pod.get(field) for field in _AS_THE_JOB},
        "affinity": filled({"nodeAffinity": required if node else own_nodes}),
        "restartPolicy": "Never",
        "activeDeadlineSeconds": READER_SECONDS,
        "containers": [filled(container)],
        "volumes": [each for each in pod["volumes"] if each["name"] == mount["name"]],
    }
    metadata = {
        "generateName": f"{name[:50]}-logs-",
        "labels": {READER_LABEL: name},
        # A mesh's proxy would keep the pod running after the reader has exited.
        "annotations": {"sidecar.istio.io/inject": "false", "linkerd.io/inject": "disabled"},
    }
    spec = filled(spec) | {"automountServiceAccountToken": False}
    return {"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": spec}
