import pytest

from hesrpt.backends.kube.records.abilities import Abilities, read_abilities
from hesrpt.backends.kube.records.progress import read_progress
from hesrpt.control.snapshot import Report
from hesrpt.model.errors import quoted
from tests.kube.world import annotated, malleable_job


def test_what_a_program_writes_is_read():
    item = annotated(
        malleable_job(),
        max_replicas="6",
        saves_on_stop="true",
        progress="0.5",
        progress_replicas="3",
    )

    assert read_abilities(item) == Abilities(6, True)
    assert read_progress(item, None, is_new=False).replicas == 3


@pytest.mark.parametrize("key", ["max_replicas", "progress_replicas", "saves_on_stop"])
@pytest.mark.parametrize("value", ["", "0", "-2", "1.5", "yes", "²", "9" * 5000])
def test_a_bad_value_is_ignored_and_named(key, value):
    item = annotated(malleable_job(), progress="0.5", **{key: value})

    abilities = read_abilities(item)

    assert abilities._replace(problem=None) == Abilities()
    assert abilities.problem.message.startswith(f"hesrpt.io/{key.replace('_', '-')} must be")
    assert read_progress(item, None, is_new=True) == (0.5, 0, None)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"max_replicas": "x"}, "max-replicas must be a whole number above 0; 'x' is ignored."),
        ({"saves_on_stop": "yes"}, 'saves-on-stop must be "true" or "false"; \'yes\' is ignored.'),
    ],
)
def test_the_warning_says_what_was_expected_and_what_was_found(values, message):
    problem = read_abilities(annotated(malleable_job(), **values)).problem

    assert problem == ("InvalidAnnotation", f"hesrpt.io/{message}")


@pytest.mark.parametrize(
    ("values", "abilities"),
    [
        ({}, Abilities()),
        ({"saves_on_stop": "false"}, Abilities()),
        ({"max_replicas": " 7\n"}, Abilities(7)),
        ({"max_replicas": "9" * 18}, Abilities(1_000_000)),
    ],
)
def test_spaces_and_counts_beyond_any_pool_are_no_mistake(values, abilities):
    assert read_abilities(annotated(malleable_job(), **values)) == abilities


def progress(text, previous=None, is_new=False):
    return read_progress(annotated(malleable_job(), progress=text), previous, is_new=is_new)


@pytest.mark.parametrize("text", ["0", "1", "2.5e-1", "0." + "5" * 62])
def test_a_report_is_dated_when_it_is_seen_to_change(clock, text):
    assert progress(text, Report(0.9, 5.0)) == Report(float(text), clock.time())


def test_a_report_that_has_not_changed_keeps_its_date():
    assert progress("0.50", Report(0.5, 5.0, 2)) == Report(0.5, 5.0, 2)


@pytest.mark.parametrize("text", ["", "half", "nan", "-0.1", "1.5", "0." + "5" * 63])
def test_progress_that_is_no_fraction_is_ignored_and_named(text):
    message = f"hesrpt.io/progress must be a number from 0 to 1; {quoted(text)} is ignored."

    assert progress(text) == ("InvalidProgress", message)
