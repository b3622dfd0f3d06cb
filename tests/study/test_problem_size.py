"""Tables that mix strong and weak scaling. In each, k ranks are k to the 0.7 times as fast."""

from pathlib import Path

import pytest

from hesrpt.study.fitting.quantity import Batch
from hesrpt.study.fitting.scaling import Selection, fit_table
from hesrpt.study.reading.source import Source

WIDTHS = (1, 4, 16, 64)
CELLS = {
    "mode": lambda mode, size, k: mode,
    "atoms": lambda mode, size, k: size,
    "atoms_per_rank": lambda mode, size, k: round(size / k),
    "chunk": lambda mode, size, k: round(size / k),
    "side_global": lambda mode, size, k: size**0.5,
    "side_local": lambda mode, size, k: (size / k) ** 0.5,
}


def fit(text, **selection):
    return fit_table(Source(Path("t"), text), Selection(**selection))


def table(columns, strong_sizes):
    runs = [("strong", size, k) for size in strong_sizes for k in WIDTHS]
    runs += [("weak", 10_000 * k, k) for k in WIDTHS]
    lines = [f"ranks,{columns},seconds"]
    for mode, size, k in runs:
        cells = (CELLS[name](mode, size, k) for name in columns.split(","))
        lines.append(",".join(map(str, (k, *cells, size / 100 / k**0.7))))
    return "\n".join(lines)


@pytest.mark.parametrize("strong_sizes", [[40_000], [10_000, 40_000, 160_000]])
@pytest.mark.parametrize(
    ("columns", "total"),
    [
        ("mode,atoms,atoms_per_rank", "atoms"),
        ("mode,chunk,atoms", "atoms"),
        ("atoms_per_rank,atoms", "atoms"),
        ("mode,atoms", "atoms"),
        ("mode,side_local,side_global", "side_global"),
    ],
)
def test_only_runs_of_one_problem_are_compared(columns, total, strong_sizes):
    result = fit(table(columns, strong_sizes))

    assert [each.p for each in result.fits.values()] == pytest.approx([0.7] * len(strong_sizes))
    assert all(dict(group).keys() - {"mode"} == {total} for group in result.fits)
    assert f"'{total}' is taken as the size of the whole problem" in " ".join(result.notes)


def test_a_run_that_failed_does_not_hide_the_size():
    text = table("mode,chunk,atoms", [10_000, 40_000]) + "\n256,strong,n/a,40000,n/a"

    assert fit(text).overall.p == pytest.approx(0.7)


def test_weak_scaling_alone_is_fitted_once_the_user_says_what_it_is():
    text = table("atoms,atoms_per_rank", [])

    assert "pass --batch per-replica" in " ".join(fit(text).notes)
    assert fit(text, batch=Batch.PER_REPLICA).overall.p == pytest.approx(0.7)


def test_a_count_of_processes_is_not_the_size_of_a_problem():
    rows = (f"{k},{n},{k * n},{(k * n) ** -0.7}\n" for k in (1, 2, 4) for n in (1, 2, 4))

    result = fit(f"nodes,ppn,procs,seconds\n{''.join(rows)}")

    assert list(result.fits) == [(("ppn", each),) for each in "124"]
