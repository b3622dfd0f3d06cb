"""The report of `hesrpt simulate`."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from hesrpt.model.durations import format_duration
from hesrpt.model.pool import DEFAULT_POLICY
from hesrpt.study.comparison.breakdown import Breakdown
from hesrpt.study.comparison.findings import describe_scenario, findings
from hesrpt.study.comparison.holdings import CLOSE_UP_ARRIVALS, close_up
from hesrpt.study.comparison.runs import PolicyRun
from hesrpt.study.comparison.scenario import Scenario
from hesrpt.study.comparison.worths import Frontier
from hesrpt.study.measures import SPEND_TITLES, TEAM_TITLES, measures_for, spend_rows, team_rows
from hesrpt.study.reports.page import Html, bullets, element, page, section, table
from hesrpt.study.reports.pool_charts import SizeKey, job_chart, whole_run_chart
from hesrpt.study.reports.slowdown_charts import by_size_chart, distribution_chart
from hesrpt.study.reports.spend_chart import spend_chart
from hesrpt.study.summary import Summary, summarise_record

_POLICIES = {
    "hesrpt": "favours short jobs, but shares where a job makes poor use of more nodes",
    "hesrpt-rounded": "the paper's formula at the mean p, rounded to whole nodes",
    "rigid": "each job at the width that it asked for, in order of arrival, passing over any that "
    "does not fit",
    "backfill": "EASY: like rigid, but by the users' limits no job may delay the first in line",
    "equi": "equal shares",
    "srpt": "the job nearest its end takes all that it can use",
    "rs": "like srpt, by remaining size times whole size",
    "hell": "the highest efficiency over remaining time goes first",
    "knee": "each job up to the width where another node stops paying",
    "fair-speedup": "Pollux's objective: balances speedups, blind to size",
}


def comparison_page(
    scenario: Scenario,
    outcomes: Mapping[str, PolicyRun],
    true_sizes: PolicyRun | None = None,
    breakdown: Breakdown | None = None,
    frontier: Frontier | None = None,
) -> str:
    sentences = findings(outcomes, true_sizes, breakdown, scenario)
    return page(
        describe_scenario(scenario),
        *(element("p", each, css_class="" if at else "lead") for at, each in enumerate(sentences)),
        _comparison(
            outcomes,
            true_sizes,
            summarise_record(scenario.submissions, scenario.slots, scenario.pools),
        ),
        *_teams(outcomes),
        *_spend(frontier),
        section(
            "Which jobs gain, and which wait",
            "Slowdown is a job's time from arrival to finish (its flow time) over its run time "
            "with the pool to itself. Minimising it favours short jobs, and the largest may pay.",
            by_size_chart(outcomes),
        ),
        *_pool_sections(scenario, outcomes),
        section(
            "The distribution of slowdown",
            "Further left is better. A slowdown of 1 is as fast as the job can go.",
            distribution_chart(outcomes),
        ),
        section(
            "What was assumed",
            "This is a simulation: it is as good as these assumptions.",
            bullets(_assumptions(scenario, outcomes)),
        ),
        section(
            "The policies",
            "All of them ran through the operator's own control cycle.",
            bullets(f"{name}: {_POLICIES[name.partition('@')[0]]}." for name in outcomes),
        ),
    )


def _comparison(
    outcomes: Mapping[str, PolicyRun], true_sizes: PolicyRun | None, recorded: Summary | None
) -> Html:
    summaries = {name: outcome.summary for name, outcome in outcomes.items()}
    measures = measures_for(summaries.values())
    rows = [
        [name, *(each.shown(summary) for each in measures)] for name, summary in summaries.items()
    ]
    best = {
        (row, column)
        for row, summary in enumerate(summaries.values(), start=bool(recorded))
        for column, measure in enumerate(measures, start=1)
        if measure.is_best(summary, summaries)
    }
    if recorded:
        rows.insert(0, ["As recorded", *(each.shown(recorded) for each in measures)])
    if true_sizes:
        rows.append(
            ["hesrpt, told true sizes", *(each.shown(true_sizes.summary) for each in measures)]
        )
    return table(["Policy", *(measure.title for measure in measures)], rows, best=best)


def _teams(outcomes: Mapping[str, PolicyRun]) -> Iterator[Html]:
    name = DEFAULT_POLICY if DEFAULT_POLICY in outcomes else next(iter(outcomes))
    if teams := outcomes[name].teams:
        caption = f"Under {name}. Those that held the most come first."
        yield section("Teams", caption, table(["Team", *TEAM_TITLES], team_rows(teams)))


def _spend(frontier: Frontier | None) -> Iterator[Html]:
    if frontier:
        yield section(
            "What each worth buys",
            "A pool's worth is the slot-hours that you would pay to end a job an hour sooner. "
            "Lower and further left is better.",
            spend_chart(frontier),
            table(SPEND_TITLES, spend_rows(frontier.rows())),
            *(element("p", each) for each in frontier.why_alike()),
        )


def _pool_sections(scenario: Scenario, outcomes: Mapping[str, PolicyRun]) -> Iterator[Html]:
    holdings = {name: each.holdings for name, each in outcomes.items() if each.holdings}
    jobs = scenario.submissions
    key = SizeKey(next(iter(outcomes.values())).solo_times)
    _, stop = close_up(np.array([job.arrival for job in jobs]), key.solo_times)
    stretch = f"A busy stretch of {CLOSE_UP_ARRIVALS} arrivals" if stop < math.inf else "The replay"
    yield section(
        "Who held the nodes",
        f"{stretch}, with a band for each job: point at one for its name. White is idle; "
        "grey is any other jobs.",
        job_chart(holdings, key, [job.name for job in jobs], scenario.slots),
    )
    if len(jobs) > CLOSE_UP_ARRIVALS:
        yield section(
            "The whole replay",
            "Mean nodes held in each period, by the size of the job.",
            whole_run_chart(holdings, key, scenario.slots),
        )


def _assumptions(scenario: Scenario, outcomes: Mapping[str, PolicyRun]) -> Iterator[str]:
    yield from scenario.notes
    yield from (f"Skipped, {each}." for each in scenario.skipped)
    settings = next(iter(outcomes.values())).settings
    costs = [job.spec.resize_cost for job in scenario.submissions]
    pause = " to ".join(dict.fromkeys(map(format_duration, (min(costs), max(costs)))))
    yield (
        f"Every resize, the first start included, pauses its job for {pause}. Pods take "
        f"{format_duration(settings.start_delay)} to start and "
        f"{format_duration(settings.stop_delay)} to stop."
    )
    saves_rarely = any(job.spec.checkpoint_interval for job in scenario.submissions)
    if settings.checkpoint_interval is None and settings.save_time is None and not saves_rarely:
        yield "A resize loses no work, and saving it takes no time beyond that pause."
    limits = [
        f"{name} {format_duration(each.settings.max_wait)}"
        for name, each in outcomes.items()
        if each.settings.max_wait < math.inf
    ]
    yield f"Limits on how long a job stays parked: {', '.join(limits) or 'none'}."
    if settings.report_interval:
        every = format_duration(settings.report_interval)
        yield f"Jobs report their progress every {every}, with noise {settings.report_noise:g}."
    objective = settings.objective.replace("-", " ")
    yield f"The objective is mean {objective}. The seed is {settings.seed}."
