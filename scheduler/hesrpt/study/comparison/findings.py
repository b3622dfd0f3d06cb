"""A comparison in a few sentences, the losses as plainly as the gains."""

from collections.abc import Mapping
from statistics import fmean

from hesrpt.model.durations import format_duration
from hesrpt.model.pool import DEFAULT_POLICY, Objective
from hesrpt.study.comparison.breakdown import Breakdown, batch_queue
from hesrpt.study.comparison.runs import PolicyRun
from hesrpt.study.comparison.scenario import Scenario
from hesrpt.study.measures import MEASURES, Measure, counted

_MEASURE = {measure.field: measure for measure in MEASURES}
_LOSSES = {
    "mean_slowdown": "mean slowdown is",
    "p99_slowdown": "p99 slowdown is",
    "mean_flow_time": "mean flow time is",
    "largest_jobs_flow_time": "the largest tenth of the jobs take",
}
# Smaller differences are not worth a sentence.
_NOTABLE, _FAR_OFF, _BRIEF_WAIT = 1.02, 1.5, 10.0


def describe_scenario(scenario: Scenario) -> str:
    jobs, nodes = counted(len(scenario.submissions), "job"), counted(scenario.slots, "node")
    skipped = f", {counted(scenario.skipped_rows, 'row')} skipped" if scenario.skipped else ""
    pools = ", ".join(f"{slots:,} in {name}" for name, slots in scenario.pools)
    return f"{scenario.name}: {jobs} on {nodes}{pools and f' ({pools})'}{skipped}"


def findings(
    outcomes: Mapping[str, PolicyRun],
    true_sizes: PolicyRun | None = None,
    breakdown: Breakdown | None = None,
    scenario: Scenario | None = None,
) -> list[str]:
    sentences, ours = [], outcomes.get(DEFAULT_POLICY)
    others = {name: each for name, each in outcomes.items() if name != DEFAULT_POLICY}
    if ours and others:
        sentences.append(_headline(ours, others) + (_split(breakdown) if breakdown else ""))
    if breakdown and breakdown.by_p:
        gains = [f"{_times(gain)} at p = {p:g}" for p, gain in breakdown.by_p.items()]
        sentences.append(f"p is a guess. The gain over {breakdown.against} is {', '.join(gains)}.")
    if true_sizes:
        aim = _aim(true_sizes)
        sentences.append(
            f"hesrpt was told only what the users declared. Told true sizes, which nobody has, its "
            f"{aim.title.lower()} would be {aim.shown(true_sizes.summary)}."
        )
    if ours and others:
        sentences += _losses(ours, others)
    if scenario:
        sentences += _against_the_record(scenario, outcomes)
    if (knee := outcomes.get("knee")) and knee.knee_threshold:
        sentences.append(f"knee is shown at its best threshold, {knee.knee_threshold:g}s.")
    return sentences


def _times(gain: float) -> str:
    return f"{gain:,.{2 if gain < 10 else 1 if gain < 100 else 0}f} times"


def _split(breakdown: Breakdown) -> str:
    against, ordering, growth, _ = breakdown
    if ordering < _NOTABLE < ordering * growth:
        return (
            f" The gain over {against} is all from the assumed growth: if no job could run wider "
            "than it asked, there would be none."
        )
    return (
        f" Over {against}, ordering and shrinking gain {_times(ordering)}, and the assumed growth "
        f"{_times(growth)}."
    )


def _against_the_record(scenario: Scenario, outcomes: Mapping[str, PolicyRun]) -> list[str]:
    queue, jobs = batch_queue(outcomes), scenario.submissions
    known = [(at, job.spec, job.recorded) for at, job in enumerate(jobs) if job.recorded]
    if queue is None or 2 * len(known) <= len(jobs):
        return []
    flow_times = outcomes[queue].flow_times
    real = fmean(recorded.wait for *_, recorded in known)
    replayed = fmean(
        max(0.0, flow_times[at] - spec.size / spec.speedup(spec.requested or 1) - spec.resize_cost)
        for at, spec, _ in known
    )
    if max(real, replayed) < 1:
        return [f"Nobody waited, at the site or under {queue}."]
    real_wait, its_wait = (format_duration(round(each)) for each in (real, replayed))
    said = (
        f"At the site a job waited {real_wait} on average, and under {queue} it waits {its_wait}."
    )
    if real > _FAR_OFF * replayed + _BRIEF_WAIT:
        said += (
            " The site had limits, reservations or outages that a replay lacks, and those would "
            f"slow hesrpt too: judge it against {queue}, and not against the record."
        )
    elif replayed > _FAR_OFF * real + _BRIEF_WAIT:
        said += " The site had more room than this replay: check --nodes, and the unit of width."
    return [said]


def _aim(outcome: PolicyRun) -> Measure:
    by_flow = outcome.settings.objective is Objective.FLOW_TIME
    return _MEASURE["mean_flow_time" if by_flow else "mean_slowdown"]


def _best(others: Mapping[str, PolicyRun], measure: Measure) -> str:
    return min(others, key=lambda name: measure.of(others[name].summary))


def _headline(ours: PolicyRun, others: Mapping[str, PolicyRun]) -> str:
    aim = _aim(ours)
    rivals = dict.fromkeys([_best(others, aim), *filter(None, [batch_queue(others)])])
    against = " and ".join(
        _relative(aim.of(ours.summary), aim.of(others[name].summary), name) for name in rivals
    )
    return f"With hesrpt, {aim.title.lower()} is {aim.shown(ours.summary)}: {against}."


def _relative(ours: float, theirs: float, name: str) -> str:
    if theirs >= 2 * ours > 0:
        return f"{theirs / ours:,.{1 if theirs < 20 * ours else 0}f} times lower than with {name}"
    change = ours / theirs - 1 if theirs else 0.0
    if abs(change) < 0.005:
        return f"the same as with {name}"
    return f"{abs(change):.0%} {'lower' if change < 0 else 'higher'} than with {name}"


def _losses(ours: PolicyRun, others: Mapping[str, PolicyRun]) -> list[str]:
    losses = []
    for field, subject in _LOSSES.items():
        measure = _MEASURE[field]
        name = _best(others, measure)
        mine, theirs = ours.summary, others[name].summary
        if measure != _aim(ours) and measure.of(mine) > _NOTABLE * measure.of(theirs):
            figures = f"{measure.shown(mine)}, against {measure.shown(theirs)} with {name}"
            losses.append(f"{subject} {figures}")
    return [f"Where it loses: {'; '.join(losses)}."] if losses else []
