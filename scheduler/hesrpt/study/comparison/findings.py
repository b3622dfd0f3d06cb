"""A comparison in a few sentences, the losses as plainly as the gains."""

from collections.abc import Mapping

from hesrpt.model.pool import DEFAULT_POLICY, Objective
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
_NOTABLE = 1.02


def describe_scenario(scenario: Scenario) -> str:
    jobs, nodes = counted(len(scenario.submissions), "job"), counted(scenario.slots, "node")
    skipped = f", {counted(scenario.skipped_rows, 'row')} skipped" if scenario.skipped else ""
    return f"{scenario.name}: {jobs} on {nodes}{skipped}"


def findings(outcomes: Mapping[str, PolicyRun], true_sizes: PolicyRun | None = None) -> list[str]:
    sentences = []
    if DEFAULT_POLICY in outcomes and len(outcomes) > 1:
        ours = outcomes[DEFAULT_POLICY]
        others = {name: each for name, each in outcomes.items() if name != DEFAULT_POLICY}
        sentences = [_headline(ours, others), *_losses(ours, others)]
    if true_sizes:
        aim = _aim(true_sizes)
        sentences.insert(
            min(len(sentences), 1),
            f"hesrpt was told only what the users declared. Told true sizes, which nobody has, its "
            f"{aim.title.lower()} would be {aim.shown(true_sizes.summary)}.",
        )
    if (knee := outcomes.get("knee")) and knee.knee_threshold:
        sentences.append(f"knee is shown at its best threshold, {knee.knee_threshold:g}s.")
    return sentences


def _aim(outcome: PolicyRun) -> Measure:
    by_flow = outcome.settings.objective is Objective.FLOW_TIME
    return _MEASURE["mean_flow_time" if by_flow else "mean_slowdown"]


def _best(others: Mapping[str, PolicyRun], measure: Measure) -> str:
    return min(others, key=lambda name: measure.of(others[name].summary))


def _headline(ours: PolicyRun, others: Mapping[str, PolicyRun]) -> str:
    aim = _aim(ours)
    rivals = dict.fromkeys([_best(others, aim), *(others.keys() & {"rigid"})])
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
