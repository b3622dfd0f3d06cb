import pytest

from hesrpt.backends.kube.records.abilities import Abilities, read_abilities
from hesrpt.backends.kube.records.progress import read_progress


def annotated(**values):
    annotations = {f"hesrpt.io/{key.replace('_', '-')}": value for key, value in values.items()}
    return {"metadata": {"annotations": annotations}}


def test_what_a_program_writes_is_read():
    item = annotated(max_replicas="6", saves_on_stop="true", progress="0.5", progress_replicas="3")

    assert read_abilities(item) == Abilities(6, True)
    assert read_progress(item, None, is_new=False).replicas == 3


@pytest.mark.parametrize("key", ["max_replicas", "progress_replicas", "saves_on_stop"])
@pytest.mark.parametrize("value", ["", "0", "-2", "1.5", "yes", "²", "9" * 5000])
def test_a_bad_value_is_ignored_and_named(key, value):
    item = annotated(progress="0.5", **{key: value})

    abilities = read_abilities(item)

    assert abilities._replace(problem=None) == Abilities()
    assert abilities.problem.message.startswith(f"hesrpt.io/{key.replace('_', '-')} must be")
    assert read_progress(item, None, is_new=True) == (0.5, 0, None)
