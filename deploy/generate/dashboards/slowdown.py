"""The dashboard for those who share a pool: how long jobs take, and who holds what."""

from grafana_foundation_sdk.builders.dashboard import Dashboard

from deploy.generate.dashboards import panels, queries
from deploy.generate.dashboards.board import any_of, new_board, window
from deploy.generate.dashboards.panels import COUNT, FRACTION, SECONDS, TIMES, Column, Panel
from deploy.generate.dashboards.queries import INSTALL, JOB_LABELS, JOBS, POOLS, job_gauge

_ROWS = 15
_OF_RANGE = "Of the jobs that succeeded in the time range."
_FROM_BUCKETS = "Estimated from the histogram's buckets."
_EVERY_NAMESPACE = "The namespace filter does not apply."


def board() -> Dashboard:
    return new_board(
        "slowdown",
        "Slowdown",
        "Slowdown is a job's time from arrival to finish, over its time with the pool to itself.",
        [
            any_of("pool", "Pool", f"hesrpt_pool_capacity_slots{{{INSTALL}}}"),
            any_of("job_namespace", "Namespace", f"hesrpt_slowdown_count{{{POOLS}}}"),
            window(),
        ],
        {
            "Finished jobs": [_headline(), _over_time(), _breakdown()],
            "Declared and real sizes": [_sizes()],
            "Running jobs": [[_worst_running()], [_holders()], _occupancy()],
            "Parked jobs": [_parked()],
            "Lost work": [_lost_work()],
            "Teams": [_teams()],
            "Rented nodes": [_rented()],
            "Dry-run": [_dry_run()],
        },
    )


def _mean(span: str, by: str = "") -> str:
    return queries.mean("hesrpt_slowdown", JOBS, span, by)


def _quantile(fraction: float, span: str) -> str:
    # Prometheus takes the lowest bucket to start at 0, but a slowdown starts at 1.
    return f"clamp_min({queries.quantile(fraction, 'hesrpt_slowdown', JOBS, span)}, 1)"


def _headline() -> list[Panel]:
    estimated = f"{_OF_RANGE} {_FROM_BUCKETS}"
    flow_time = queries.mean("hesrpt_flow_time_seconds", JOBS, "$__range")
    succeeded = queries.increase("hesrpt_slowdown_count", JOBS, "$__range")
    modes = f"sum({queries.pool_gauge('dry_run')})"
    return [
        panels.figure("Mean slowdown", _OF_RANGE, TIMES, _mean("$__range")).decimals(2),
        panels.figure("Median slowdown", estimated, TIMES, _quantile(0.5, "$__range")).decimals(2),
        panels.figure("p99 slowdown", estimated, TIMES, _quantile(0.99, "$__range")).decimals(2),
        panels.figure("Mean flow time", f"From arrival to finish. {_OF_RANGE}", SECONDS, flow_time),
        panels.figure("Jobs succeeded", "In the time range.", COUNT, f"round({succeeded})"),
        panels.figure(
            "Pools in dry-run",
            "Their figures on this page are what would have happened. Filter them out by pool.",
            COUNT,
            modes,
            colours=[(None, "text"), (1, "orange")],
        ),
    ]


def _over_time() -> list[Panel]:
    return [
        panels.graph(
            "Slowdown",
            "Of the jobs that succeeded in the window before each point.",
            TIMES,
            {
                "mean": _mean("$window"),
                "median": _quantile(0.5, "$window"),
                "p99": _quantile(0.99, "$window"),
            },
        ),
        panels.heat_map(
            "Slowdown heat map",
            "When jobs succeeded, and with what slowdown.",
            TIMES,
            queries.increase("hesrpt_slowdown_bucket", JOBS, "$__rate_interval", "le"),
        ),
    ]


def _breakdown() -> list[Panel]:
    return [
        panels.bars(
            "Mean slowdown by size class",
            f"{_OF_RANGE} By declared size: small under 1h, medium under 1d, large under 7d, "
            "huge, or undeclared. The policy favours small jobs, so this shows what the large "
            "ones pay.",
            TIMES,
            "size_class",
            _mean("$__range", "size_class"),
        ),
        panels.bars(
            "Mean slowdown by namespace",
            f"{_OF_RANGE} The worst {_ROWS}.",
            TIMES,
            "job_namespace",
            f"sort_desc(topk({_ROWS}, {_mean('$__range', 'job_namespace')}))",
        ),
    ]


def _sizes() -> list[Panel]:
    def real_over_declared(span: str) -> str:
        real, declared = (
            queries.increase(f"hesrpt_{kind}_work_seconds_total", JOBS, span, "job_namespace")
            for kind in ("real", "declared")
        )
        return f"{real} / ({declared} > 0)"

    meaning = "The work that jobs really did, over the sizes that they declared."
    return [
        panels.bars(
            "Real over declared size, by namespace",
            f"{meaning} {_OF_RANGE}",
            FRACTION,
            "job_namespace",
            f"sort({real_over_declared('$__range')})",
        ),
        panels.graph(
            "Real over declared size",
            f"{meaning} Of the jobs that succeeded in the window before each point.",
            FRACTION,
            {"{{job_namespace}}": real_over_declared("$window")},
        ),
    ]


def _beside(query: str, rows: str) -> str:
    return f"{query} and on ({JOB_LABELS}) {rows}"


def _worst(query: str) -> str:
    return f"topk({_ROWS}, {query})"


def _worst_running() -> Panel:
    worst = _worst(job_gauge("running_slowdown"))
    finish = f"1000 * {job_gauge('estimated_finish_timestamp_seconds')}"
    return panels.job_table(
        "Worst running jobs",
        "Unfinished jobs by age over time alone in the pool, which their slowdown will exceed.",
        [
            Column("Slowdown so far", TIMES, worst),
            Column("Progress", FRACTION, _beside(job_gauge("progress"), worst)),
            Column("Ready replicas", COUNT, _beside(job_gauge("ready_replicas"), worst)),
            Column("Estimated finish", "dateTimeAsIso", _beside(finish, worst)),
        ],
    )


def _holders() -> Panel:
    # Shares of different pools do not add up, so each pool gets a panel.
    panel = panels.stack(
        "Who holds pool $pool",
        "Each job's share of the pool, as decided.",
        FRACTION,
        {"{{job_namespace}}/{{malleablejob}}": f"{job_gauge('share')} > 0"},
    )
    return panel.axis_soft_max(1).repeat("pool").repeat_direction("h").max_per_row(2)


def _occupancy() -> list[Panel]:
    unfinished = f'hesrpt_jobs{{{POOLS}, phase!~"Succeeded|Failed"}}'
    return [
        panels.steps(
            "Slots",
            f"Used slots include those of pods that are still stopping. {_EVERY_NAMESPACE}",
            COUNT,
            {
                "{{pool}} capacity": queries.pool_gauge("capacity_slots"),
                "{{pool}} used": queries.pool_gauge("used_slots"),
            },
        ),
        panels.stack(
            "Jobs by phase",
            f"Unfinished jobs. {_EVERY_NAMESPACE}",
            COUNT,
            {"{{phase}}": f"sum by (phase) (max by (pool, phase) ({unfinished}))"},
        ),
    ]


def _parked() -> list[Panel]:
    parked = f'max by (pool) (hesrpt_jobs{{{POOLS}, phase="Parked"}})'
    longest = _worst(f"{job_gauge('waiting_seconds')} > 0")
    allowance = f"{longest} / on (pool) group_left () {queries.pool_gauge('max_wait_seconds')}"
    unmet = f"max by ({JOB_LABELS}, reason) (hesrpt_job_unmet_condition{{{JOBS}}})"
    return [
        panels.steps(
            "Parked jobs",
            f"At 0 replicas, to make room for others. {_EVERY_NAMESPACE}",
            COUNT,
            {"{{pool}}": parked},
        ),
        panels.job_table(
            "Longest waits",
            "Jobs with no ready replica, by the time since their last useful turn.",
            [Column("Waiting", SECONDS, longest), Column("Of maxWait", FRACTION, allowance)],
        ),
        panels.steps(
            "Unmet conditions",
            "Jobs by the reason of a condition that is False. docs/troubleshooting.md has each.",
            COUNT,
            {"{{reason}}": f"count by (reason) ({unmet})"},
        ),
    ]


def _lost_work() -> list[Panel]:
    meaning = "Work that was done again after going back to a checkpoint, as time on one replica."
    ended = queries.increase("hesrpt_lost_work_seconds_total", JOBS, "$__range", "job_namespace")
    return [
        panels.graph(
            "Lost work of unfinished jobs",
            f"{meaning} The worst {_ROWS}.",
            SECONDS,
            {"{{job_namespace}}/{{malleablejob}}": _worst(job_gauge("lost_work_seconds"))},
        ),
        panels.bars(
            "Lost work by namespace",
            f"{meaning} Of the jobs that ended in the time range.",
            SECONDS,
            "job_namespace",
            f"sort_desc(topk({_ROWS}, {ended}))",
        ),
    ]


def _teams() -> list[Panel]:
    def gauge(name: str) -> str:
        return f"max by (pool, team) (hesrpt_team_{name}{{{POOLS}}})"

    used = queries.increase("hesrpt_team_slot_seconds_total", POOLS, "$__range", "team")
    empty = "No pool has teams"
    return [
        panels.bars(
            "Slot-hours by team",
            f"In the time range. {_EVERY_NAMESPACE}",
            COUNT,
            "team",
            f"sort_desc(topk({_ROWS}, {used} / 3600))",
        ).no_value(empty),
        panels.steps(
            "Used and entitled slots",
            "A team below its entitlement is lending the difference.",
            COUNT,
            {
                "{{pool}}/{{team}} used": gauge("used_slots"),
                "{{pool}}/{{team}} entitled": gauge("entitled_slots"),
            },
        ).no_value(empty),
        panels.graph(
            "Lag in slot-hours",
            "What each team has lent. At maxLag times its entitlement, it is owed that.",
            COUNT,
            {"{{pool}}/{{team}}": f"{gauge('lag_slot_seconds')} / 3600"},
        ).no_value(empty),
    ]


def _rented() -> list[Panel]:
    rented = queries.increase("hesrpt_pool_rented_slot_seconds_total", POOLS, "$__range", "pool")
    gauges = {"wanted": "wanted_nodes", "had": "nodes", "idle": "idle_nodes"}
    empty = "No pool has autoscale"
    return [
        panels.steps(
            "Nodes wanted, had and idle",
            "A pool has more than it wants while emptied nodes wait for the autoscaler.",
            COUNT,
            {f"{{{{pool}}}} {title}": queries.pool_gauge(name) for title, name in gauges.items()},
        ).no_value(empty),
        panels.bars(
            "Rented slot-hours",
            "In the time range, from when each node was Ready. Its boot is paid for too.",
            COUNT,
            "pool",
            f"sort_desc({rented} / 3600)",
        ).no_value(empty),
    ]


def _dry_run() -> list[Panel]:
    would = queries.in_dry_run(job_gauge("desired_replicas"))
    runs = queries.in_dry_run(job_gauge("actual_replicas"))
    empty = "No job is in dry-run"
    return [
        panels.steps(
            "Would grant, and runs",
            "Replicas in the pools that are in dry-run. A job drops out once it would have ended.",
            COUNT,
            {
                "{{pool}} would grant": f"sum by (pool) ({would})",
                "{{pool}} runs": f"sum by (pool) ({runs})",
            },
        ).no_value(empty),
        panels.job_table(
            "Would grant, and runs, by job",
            "The decision, beside the replicas that are really ready.",
            [Column("Would grant", COUNT, would), Column("Runs", COUNT, runs)],
        ).no_value(empty),
    ]
