"""Injects the faults, and then holds the operator's account against the witness's."""

import random
import time
from collections import Counter
from dataclasses import dataclass, field

from hesrpt.control.settings import LONGEST_BATCH
from tests.e2e.chaos.faults import GPU_NODES, NODES, WEIGHTS, Faults
from tests.e2e.chaos.users import Users
from tests.e2e.chaos.witness import Witness, outcome_of
from tests.e2e.rig import objects
from tests.e2e.rig.operator import writes_without_the_lease
from tests.e2e.rig.waiting import until


@dataclass
class Findings:
    faults: Counter
    takeovers: dict
    grows: int = 0
    users: Counter = field(default_factory=Counter)
    jobs: int = 0
    work_errors: list = field(default_factory=list)
    """For each job, the delay in seeing each of its changes that would explain its error."""
    errors_after_a_gap: list = field(default_factory=list)
    """The same, for jobs that lost pods while no leader could see them."""
    broken: list = field(default_factory=list)


def schedule(count, chance):
    """Every kind of fault once, and the rest by weight."""
    faults = [*WEIGHTS, *chance.choices(list(WEIGHTS), list(WEIGHTS.values()), k=count)][:count]
    chance.shuffle(faults)
    return faults


def run_chaos(cluster, release, folder, count, seed, on_fault=lambda _: None):
    chance, earlier = random.Random(seed), len(cluster.plane.audit_log())
    for index in range(NODES):
        cluster.create(objects.node(f"node-{index}", **{objects.GPU: str(int(index < GPU_NODES))}))
    witness = Witness(cluster, NODES, GPU_NODES)
    faults, users = Faults(cluster, release, witness, folder, chance), Users(cluster, seed)
    try:
        until(lambda: witness.grows > 3, 120)
        planned, gaps = schedule(count, chance), []
        for fault in planned:
            on_fault(fault)
            began = time.monotonic()
            if getattr(faults, fault)():
                gaps.append((began, time.monotonic()))
            time.sleep(chance.uniform(1, 4))
        users.stop()
        findings = Findings(Counter(planned), faults.takeovers, witness.grows, users.done)
        _check_jobs(cluster, witness, users.deleted, findings)
        _check_work(cluster, witness, users.deleted, gaps, findings)
    finally:
        users.stop()
        faults.close()
        witness.stop()

    strays = writes_without_the_lease(cluster.plane.audit_log()[earlier:], release.user)
    findings.broken += witness.overgrants
    findings.broken += [f"wrote {entry['requestURI']} without the Lease" for entry in strays]
    findings.broken += [f"see {op.log_path}" for op in faults.operators if "Traceback" in op.log()]
    return findings


def _check_jobs(cluster, witness, deleted, findings):
    """Suspend whatever is left, so that every ledger is closed, and compare the phases."""
    names = cluster.statuses().keys() - deleted
    for name in names:
        cluster.edit(name, suspend=True)

    def wrong_phases():
        # A work queue with a pod that has succeeded is past suspending, so end the rest of it.
        for pod in cluster.pods():
            cluster.end_pod(pod)
        statuses = cluster.statuses()
        jobs = {
            j["metadata"]["name"]: j for j in cluster.api.items(cluster.path("batch/v1", "Job"))
        }
        return [
            f"{name} is {statuses[name].get('phase')}, and its Job {outcome_of(jobs[name])}"
            for name in names
            if statuses[name].get("readyReplicas")
            or statuses[name].get("phase") != (outcome_of(jobs[name]) or "Suspended")
        ]

    try:
        until(lambda: not wrong_phases(), 120)
    except AssertionError:
        findings.broken += wrong_phases()

    findings.jobs = len(names)


def _check_work(cluster, witness, deleted, gaps, findings):
    """Each change of a job's speed may be seen one cycle late.

    Pods that go while no leader can see them leave no timestamp, so for a job that loses some then,
    the next cycle is the first after the fault.
    """
    for name, status in cluster.statuses().items():
        if name in deleted or "ledger" not in status:
            continue
        changes = witness.speed_changes[name]
        allowed = max(1, sum(abs(change) for _, change in changes)) * LONGEST_BATCH
        unseen = 0
        for start, end in gaps:
            within = [(at, change) for at, change in changes if start - LONGEST_BATCH < at < end]
            if any(change < 0 for _, change in within):
                unseen += sum(abs(change) * (end - at) for at, change in within)
        counted, true = status["ledger"]["workSeconds"], witness.work[name]
        errors = findings.errors_after_a_gap if unseen else findings.work_errors
        errors.append(abs(counted - true) / allowed * LONGEST_BATCH)
        if abs(counted - true) > allowed + unseen:
            findings.broken.append(f"{name} was credited {counted:.1f} s, and did {true:.1f} s")
