"""The same jobs, as each batch system would have logged them."""

import json
from datetime import UTC, datetime
from typing import NamedTuple

import yaml

MORNING = 1_741_078_800


class Logged(NamedTuple):
    number: int
    user: str
    submit: int
    start: int
    end: int
    nodes: int

    @property
    def cpus(self):
        return 8 * self.nodes

    @property
    def gpus(self):
        return 2 * self.nodes


def some_jobs(count=2):
    """Each waits 100 s more than the last of its ten, and runs 1,000 s or 2,000 s."""
    for at in range(count):
        submit = MORNING + 5000 * at
        start = submit + 100 * (at % 10)
        yield Logged(
            at + 7, ("ada", "bo")[at % 2], submit, start, start + 1000 * (1 + at % 2), 3 - at % 2
        )


def iso(time):
    return datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%dT%H:%M:%S")


def pbs(jobs):
    return "".join(
        f"03/04/2025 09:00:00;Q;{job.number}.m;queue=work\n"
        f"03/04/2025 09:00:00;E;{job.number}.m;user={job.user} queue=work ctime={job.submit} "
        f"etime={job.submit} start={job.start} Resource_List.nodect={job.nodes} "
        f"Resource_List.nodes={job.nodes}:ppn=8:gpus=2 Resource_List.walltime=02:00:00 "
        f"end={job.end} Exit_status=0\n"
        for job in jobs
    )


def jobcomp(jobs):
    return "".join(
        f"JobId={job.number} UserId={job.user}(5) Name=a NodeCnt=9 b JobState=FAILED TimeLimit=120 "
        f"StartTime={iso(job.start)} EndTime={iso(job.end)} NodeCnt={job.nodes} "
        f"ProcCnt={job.cpus} Tres=cpu={job.cpus},gres/gpu:h100={job.gpus} "
        f"SubmitTime={iso(job.submit)} EligibleTime=unknown\n"
        for job in jobs
    )


def lsf(jobs):
    return "".join(
        f'"JOB_FINISH" "10.1" {job.end} {job.number} 5 33554450 {job.cpus} {job.submit} 0 0 '
        f'{job.start} "{job.user}" "normal" "" "echo ""hi"" there"\n'
        for job in jobs
    )


def grid_engine(jobs):
    def line(job):
        fields = ["all.q", "n1", "staff", job.user, "run", job.number, "sge", 0]
        fields += [1000 * job.submit, 1000 * job.start, 1000 * job.end, *[0] * 20]
        fields += ["NONE", "dept", "mpi", job.cpus, 0, 0, 0, 0, "-l h_rt=7200", 0, "NONE", 0, 0, 0]
        return ":".join(map(str, fields)) + "\n"

    return "# Version: 8.1.9\n" + "".join(map(line, jobs))


def grid_engine_json(jobs):
    def record(job):
        times = {"submission_time": job.submit, "start_time": job.start, "end_time": job.end}
        fields = {"job_number": job.number, "qname": "all.q", "owner": job.user, "slots": job.cpus}
        micro = {name: time * 10**6 for name, time in times.items()}
        return json.dumps(fields | micro | {"category": "-l h_rt=7200", "usage": {"rusage": {}}})

    return "".join(f"{record(job)}\n" for job in jobs)


def sacct_json(jobs):
    def record(job):
        counts = [("cpu", "", job.cpus), ("gres", "gpu", job.gpus), ("gres", "gpu:h100", job.gpus)]
        times = {"submission": job.submit, "start": job.start, "end": job.end}
        return {
            "job_id": job.number,
            "user": job.user,
            "allocation_nodes": job.nodes,
            "state": {"current": ["COMPLETED"]},
            "time": times | {"limit": {"set": True, "infinite": False, "number": 120}},
            "tres": {"allocated": [{"type": t, "name": n, "count": c} for t, n, c in counts]},
        }

    return json.dumps({"meta": {}, "jobs": list(map(record, jobs)), "errors": []}, indent=1)


def sacct(jobs):
    """With bars in free text on both sides of what matters."""
    header = "Comment|JobID|JobName|NNodes|Constraints|Submit|Start|End|User|Timelimit|AllocTRES|"
    return f"{header}SubmitLine\n" + "".join(
        f"a|b|{job.number}|c|{job.nodes}|big|fast|{iso(job.submit)}|{iso(job.start)}|"
        f"{iso(job.end)}|{job.user}|02:00:00|cpu={job.cpus},gres/gpu:a={job.nodes},"
        f"gres/gpu:b={job.nodes}|sbatch --wrap=ls | wc\n"
        for job in jobs
    )


def kubernetes_job(job):
    container = {"resources": {"requests": {"cpu": "8000m"}, "limits": {"nvidia.com/gpu": "2"}}}
    failed = {"type": "Failed", "status": "True", "lastTransitionTime": f"{iso(job.end)}Z"}
    return {
        "apiVersion": "batch/v1",
        "kind": "Job",
        "metadata": {
            "name": f"job-{job.number}",
            "namespace": job.user,
            "creationTimestamp": f"{iso(job.submit)}Z",
            "ownerReferences": [{"kind": "MalleableJob"}],
        },
        "spec": {
            "parallelism": 50,
            "completions": job.nodes,
            "activeDeadlineSeconds": 7200,
            "template": {"spec": {"containers": [container]}},
        },
        "status": {"startTime": f"{iso(job.start)}Z", "conditions": [failed]},
    }


def kubectl_json(jobs):
    return json.dumps({"items": list(map(kubernetes_job, jobs)), "kind": "List"}, indent=4)


def kubectl_yaml(jobs):
    return yaml.safe_dump({"items": list(map(kubernetes_job, jobs)), "kind": "List"})


WRITERS = (
    pbs,
    jobcomp,
    lsf,
    grid_engine,
    grid_engine_json,
    sacct_json,
    sacct,
    kubectl_json,
    kubectl_yaml,
)
