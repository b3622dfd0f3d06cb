"""A fit in words and YAML, as the terminal and the report both show it."""

import yaml

from hesrpt.study.fitting.curves import Fit
from hesrpt.study.fitting.scaling import Group, ScalingFits, label_of

FIGURE_TITLES = ("Widths", "p", "Error", "Amdahl", "Error", "Use")


def group_titles(scaling: ScalingFits) -> list[str]:
    return [column for column, _ in next(iter(scaling.fits))]


def figures_of(fit: Fit) -> tuple[str, ...]:
    return (
        f"{fit.widths[0]:.0f}-{fit.widths[-1]:.0f}",
        f"{fit.p:.3f}",
        f"{fit.power_law.error:.1%}",
        f"{fit.amdahl:.3f}",
        f"{fit.amdahls_law.error:.1%}",
        fit.best,
    )


def paste_block(group: Group, fit: Fit) -> str:
    """The block for a MalleableJob's spec, with the reasons as comments."""
    comments = filter(None, [label_of(group), f"Use {fit.best}: {fit.reason}.", *fit.remarks])
    flow_style = None if fit.best == "points" else False
    block = yaml.safe_dump({"speedup": fit.block}, default_flow_style=flow_style, sort_keys=False)
    return "".join(f"# {comment}\n" for comment in comments) + block.rstrip()
