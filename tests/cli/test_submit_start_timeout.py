"""`submit --start-timeout`."""

from tests.cli.test_submit import PLAIN, by_kind


def test_the_timeout_goes_into_the_spec(hesrpt):
    made = by_kind(hesrpt(f"{PLAIN} --start-timeout 25m"))

    assert made["MalleableJob"]["spec"]["startTimeout"] == "25m"


def test_a_timeout_in_days_is_written_in_a_form_that_the_crd_takes(hesrpt):
    made = by_kind(hesrpt(f"{PLAIN} --start-timeout 0.05d"))

    assert made["MalleableJob"]["spec"]["startTimeout"] == "4320s"
