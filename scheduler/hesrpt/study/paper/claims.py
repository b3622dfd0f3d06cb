"""What the paper says, beside what this run measured. The verdicts are computed."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from hesrpt.model.pool import Objective
from hesrpt.study.measures import format_ratio
from hesrpt.study.paper.experiments import Examples, Point, Results

# A figure that the paper gives as rough is reproduced within this factor.
_ROUGHLY = 1.1


class Statement(NamedTuple):
    topic: str
    paper: str
    measured: str
    reproduced: bool


def check_claims(results: Results) -> list[Statement]:
    found: list[Statement] = []
    if results.examples:
        found += (Statement("examples", *each) for each in _of_examples(results.examples))
    if results.closed_form_gap is not None:
        gap = results.closed_form_gap
        says = "The closed form gives the optimal policy's cost"
        found.append(Statement("offline", says, f"simulation differs by {gap:.0e}", gap < 1e-9))
        slowdown, flow = (results.offline[each] for each in Objective)
        found += (Statement("offline", *each) for each in _of_slowdown(slowdown))
        found += (Statement("offline", *each) for each in _of_flow_time(flow))
    if results.online:
        found += (Statement("online", *each) for each in _of_online(results.online))
    return found


_Verdicts = Iterator[tuple[str, str, bool]]


def _times(ratio: float) -> str:
    return f"{ratio:.3f}x" if ratio < 1.1 else f"{format_ratio(ratio)}x"


def _near(ratio: float, claimed: float) -> bool:
    return 1 / _ROUGHLY <= ratio / claimed <= _ROUGHLY


def _of_examples(examples: Examples) -> _Verdicts:
    finishes = examples.three_jobs.finishes
    yield (
        "Three jobs finish at .23, .44 and .82",
        ", ".join(f"{each:.4f}" for each in finishes),
        [round(each, 2) for each in finishes] == [0.23, 0.44, 0.82],
    )
    for curve, claimed, share in (
        ("p = .5", 0.75, examples.power_law_share),
        ("Amdahl .9", 0.635, examples.amdahl_share),
    ):
        says = f"Of two equal jobs at {curve}, one gets {100 * claimed:g}%"
        yield says, f"{share:.1%}", abs(share - claimed) < 0.005


def _never_beaten(says: str, points: Sequence[Point]) -> tuple[str, str, bool]:
    ratio, name = min((ratio, name) for each in points for name, ratio in each.ratios.items())
    return says, f"closest: {name}, {_times(ratio)}", ratio >= 1 - 1e-9


def _worst_cases(points: Sequence[Point]) -> dict[str, float]:
    return {name: max(each.ratios[name] for each in points) for name in points[0].ratios}


def _listed(ratios: dict[str, float]) -> str:
    return ", ".join(f"{name} {_times(ratio)}" for name, ratio in ratios.items())


def _of_slowdown(points: Sequence[Point]) -> _Verdicts:
    low, high = points[0].ratios, points[-1].ratios
    yield _never_beaten("heSRPT has the least mean slowdown at every p", points)
    for says, ratio, holds in (
        ("EQUI is within 1% at p = .05", low["equi"], low["equi"] <= 1.01),
        ("EQUI is over 3x worse at p = .99", high["equi"], high["equi"] > 3),
        ("SRPT is nearly optimal at p = .99", high["srpt"], _near(high["srpt"], 1)),
        ("SRPT is an order of magnitude worse at p = .05", low["srpt"], low["srpt"] >= 10),
        ("HELL is 50% worse at p = .05", low["hell"], _near(low["hell"], 1.5)),
        ("KNEE is roughly 50% worse at p = .99", high["knee"], _near(high["knee"], 1.5)),
    ):
        yield says, _times(ratio), holds
    alike = sum(_near(each.ratios["hell"], each.ratios["srpt"]) for each in points)
    yield "HELL is mostly like SRPT", f"at {alike} of {len(points)} p", 2 * alike > len(points)
    worst = _worst_cases(points)
    best_rival = min(worst, key=worst.__getitem__)
    yield "KNEE is the best rival", f"at worst: {_listed(worst)}", best_rival == "knee"
    leads = [min(each.ratios.values()) for each in points]
    yield (
        "heSRPT often leads every rival by over 30%",
        f"its widest lead is {_times(max(leads))}",
        sum(lead > 1.3 for lead in leads) > 1,
    )


def _of_flow_time(points: Sequence[Point]) -> _Verdicts:
    yield _never_beaten("heSRPT has the least mean flow time at every p", points)
    worst = _worst_cases(points)
    says = "In flow time, each rival is 30% worse at some p"
    yield says, f"at worst: {_listed(worst)}", min(worst.values()) >= 1.3


def _of_online(points: Sequence[Point]) -> _Verdicts:
    yield _never_beaten("Adaptive-heSRPT beats every rival in every case", points)
    leads = [(min(each.ratios.values()), each.load or 0.0) for each in points]
    stable = max(lead for lead, load in leads if load < 1)
    overloaded = max(lead for lead, load in leads if load >= 1)
    yield (
        "It often leads every rival by an order of magnitude",
        f"its widest lead is {_times(stable)} under load 1, {_times(overloaded)} over",
        sum(lead >= 10 for lead, _ in leads) > 1,
    )
    worst = _worst_cases(points)
    says = "No rival copes with both low and high p at every load"
    yield says, f"at worst: {_listed(worst)}", min(worst.values()) >= 1.3
    low = [each for each in points if each.p == points[0].p]
    poor = {name: ratio for name, ratio in _worst_cases(low).items() if name != "equi"}
    says = "SRPT, RS, HELL and KNEE do poorly at low p"
    yield says, f"at worst: {_listed(poor)}", min(poor.values()) >= 1.3
