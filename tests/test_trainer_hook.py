"""What the launcher reports of an unchanged Trainer's posts. tests/nodes has the real Trainer."""

import pytest

from hesrpt import progress
from hesrpt.launching.trainer_hook import TrainerProgress


@pytest.fixture
def reported(monkeypatch):
    """Each fraction. The MalleableJob's annotations outlive any one launcher."""
    fractions, annotations = [], {}
    monkeypatch.setenv("HESRPT_JOB", "train")
    monkeypatch.setenv("HESRPT_RUN", "first")
    monkeypatch.setattr(progress.Reporter, "report", lambda _, value: fractions.append(value))
    monkeypatch.setattr(progress, "annotate", lambda _, new: annotations.update(new) or annotations)
    return fractions


def run(total, steps, *, returns=False):
    trainer = TrainerProgress()

    def post(percent, **metrics):
        listed = [{"name": name, "value": str(value)} for name, value in metrics.items()]
        trainer.see({"progressPercentage": percent, "metrics": listed})

    post(0, total_steps=total)
    for step in steps:
        post(min(99, 100 * step // total), current_step=step, total_steps=total)
    if returns:
        post(100, loss=0.5)


def test_steps_are_reported_and_a_restart_does_not_report_0(reported, capsys):
    run(100, [10, 40])
    run(100, [60, 90], returns=True)

    assert reported == [0.1, 0.4, 0.6, 0.9, 1]
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("steps", [[], [50], [40, 50]])
def test_a_trainer_that_returns_early_has_not_finished(reported, steps):
    run(100, steps, returns=True)

    assert 1 not in reported


@pytest.mark.parametrize(
    ("total", "steps", "last"), [(60, [50, 59], 59 / 120), (240, [9, 239], 0.99)]
)
def test_a_training_that_a_resize_changed_is_named_and_never_finishes(
    reported, capsys, total, steps, last
):
    run(120, [40])
    run(total, steps, returns=True)

    assert reported[-1] == last
    assert f"had 120 steps in all, and after a resize has {total}" in capsys.readouterr().err


def test_a_new_run_of_the_job_may_have_other_steps(reported, monkeypatch):
    run(120, [40])
    monkeypatch.setenv("HESRPT_RUN", "second")
    run(60, [30])

    assert reported[-1] == 0.5
