"""The dashboard for those who run the operator."""

from grafana_foundation_sdk.builders.dashboard import Dashboard

from deploy.generate.dashboards import panels, queries
from deploy.generate.dashboards.board import any_of, new_board, window
from deploy.generate.dashboards.panels import (
    BYTES,
    COUNT,
    FRACTION,
    PER_MINUTE,
    SECONDS,
    Column,
    Panel,
)
from deploy.generate.dashboards.queries import INSTALL, JOB_LABELS, POOLS

_LEADER = f"hesrpt_leader{{{INSTALL}}}"


def board() -> Dashboard:
    return new_board(
        "health",
        "Operator health",
        "Whether the operator leads, keeps up and can reach the API server.",
        [any_of("pool", "Pool", f"hesrpt_pool_capacity_slots{{{INSTALL}}}"), window()],
        {
            "Leader": [_headline(), [_leadership()]],
            "Cycle": [_latencies()],
            "API server": [_api()],
            "Resizes": [_resizes()],
            "Process": [_process()],
        },
    )


def _headline() -> list[Panel]:
    heartbeat = f"max(hesrpt_heartbeat_age_seconds{{{INSTALL}}} and {_LEADER} == 1)"
    failures = queries.increase("hesrpt_cycle_errors_total", INSTALL, "$__range")
    return [
        panels.figure(
            "Leaders",
            "There should be exactly one.",
            COUNT,
            f"sum({_LEADER}) or vector(0)",
            colours=[(None, "red"), (1, "green"), (2, "orange")],
        ),
        panels.figure(
            "Standbys",
            "Replicas that wait to take over. A dry-run has none.",
            COUNT,
            f"sum(1 - {_LEADER}) or vector(0)",
        ),
        panels.figure(
            "Heartbeat age",
            "Time since the leader's loop last came round. It does each second between cycles.",
            SECONDS,
            heartbeat,
            colours=[(None, "green"), (10, "orange"), (60, "red")],
        ),
        panels.figure(
            "Failed cycles",
            "Cycles that ended in an exception, in the time range. The log has each.",
            COUNT,
            f"round({failures})",
            colours=[(None, "green"), (1, "red")],
        ),
    ]


def _leadership() -> Panel:
    version = f"ignoring (version) group_left (version) hesrpt_build_info{{{INSTALL}}}"
    return panels.timeline(
        "Leader",
        "Each replica's role, with its version. A gap is a replica that could not be scraped.",
        "{{instance}} ({{version}})",
        f"max by (instance, version) ({_LEADER} * {version})",
        {0: ("standby", "blue"), 1: ("leader", "green")},
    )


def _latency(title: str, description: str, histogram: str) -> Panel:
    series = {
        name: queries.quantile(fraction, histogram, INSTALL, "$__rate_interval")
        for name, fraction in (("median", 0.5), ("p99", 0.99))
    }
    return panels.graph(title, f"{description} An idle operator leaves gaps.", SECONDS, series)


def _latencies() -> list[Panel]:
    return [
        _latency("Cycle time", "How long one cycle took.", "hesrpt_cycle_duration_seconds"),
        _latency(
            "Reaction time",
            "From seeing a change to the end of the cycle that it woke.",
            "hesrpt_reaction_seconds",
        ),
    ]


def _api() -> list[Panel]:
    errors = queries.per_minute("hesrpt_api_errors_total", INSTALL, "verb, code")
    return [
        panels.graph(
            "API errors",
            "Failed requests, from all replicas. A 409, or a 403 or 404 from looking for a kind "
            "that is not enabled or installed, is routine.",
            PER_MINUTE,
            {"{{verb}} {{code}}": errors},
        ),
        panels.graph(
            "Watch age",
            "Time since each watch heard from the API server, on the replica that is furthest "
            "behind. A healthy one stays under a minute.",
            SECONDS,
            {"{{resource}}": f"max by (resource) (hesrpt_watch_age_seconds{{{INSTALL}}})"},
        ),
    ]


def _resizes() -> list[Panel]:
    resizes = queries.per_minute("hesrpt_resizes_total", POOLS, "pool, direction")
    decisions = queries.per_minute("hesrpt_decisions_total", POOLS, "pool")
    changes = f"sum by ({JOB_LABELS}) (changes(hesrpt_job_granted_replicas{{{POOLS}}}[$window]))"
    return [
        panels.graph(
            "Resizes",
            "Replica counts changed or, in dry-run, pretended to be.",
            PER_MINUTE,
            {"{{pool}} {{direction}}": resizes},
        ),
        panels.graph(
            "Decisions", "Times that a pool was shared out.", PER_MINUTE, {"{{pool}}": decisions}
        ),
        panels.job_table(
            "Most resized jobs",
            "In the last window. Several changes between two scrapes count as one at most.",
            [Column("Resizes", COUNT, f"topk(15, {changes} > 0)")],
        ),
    ]


def _process() -> list[Panel]:
    # Other programs export these too, and may share the operator's scrape job.
    ours = f"and on (instance) {_LEADER}"
    memory = f"process_resident_memory_bytes{{{INSTALL}}} {ours}"
    cpu = f"rate(process_cpu_seconds_total{{{INSTALL}}}[$__rate_interval]) {ours}"
    return [
        panels.graph("Memory", "Resident, of each replica.", BYTES, {"{{instance}}": memory}),
        panels.graph("CPU", "As a part of one core.", FRACTION, {"{{instance}}": cpu}),
    ]
