import pytest
import yaml

from hesrpt.model.speedup import PowerLaw
from hesrpt.study.fitting.curve_files import read_curves
from tests.study.command import EXAMPLES, Page, hesrpt

SCALING = EXAMPLES / "scaling.csv"


def test_json_has_numbers_for_one_group_or_many():
    data = hesrpt("fit", SCALING, "-o", "json").data
    assert [group["best"] for group in data["groups"]] == ["p", "amdahl", "points"]
    assert data["groups"][2]["p"] < data["p"] < data["groups"][0]["p"]
    one = hesrpt("fit", SCALING, "--where", "model=language", "-o", "json").data
    assert (one["best"], one["amdahl"]) == ("amdahl", pytest.approx(0.884, abs=1e-3))


def test_the_printed_block_is_yaml():
    block = hesrpt("fit", SCALING, "--where", "model=vision").out.split("\n\n")[-1]
    assert yaml.safe_load(block) == {"speedup": {"p": 0.84}}


@pytest.mark.parametrize("output", ["yaml", "json"])
def test_its_output_is_a_curve_file(tmp_path, output):
    curves = tmp_path / "curves"
    curves.write_text(hesrpt("fit", SCALING, "-o", output).out)
    assert read_curves(curves) == read_curves(SCALING)
    assert read_curves(curves)[0] == PowerLaw(0.84)


def test_an_unknown_group_lists_the_known_ones():
    ran = hesrpt("fit", SCALING, "--where", "model=speech")
    assert ran.code == 2
    assert "'vision', 'language', 'recommender'" in ran.err


def test_labels_stay_text(tmp_path):
    table, report = tmp_path / "scaling.csv", tmp_path / "out.html"
    table.write_text("[b]job,1,4\n<script>[/x],8,4\n$a^$,8,2\n")
    ran = hesrpt("fit", table, "--report", report)
    assert "# [b]job=<script>[/x]" in ran.out
    page = Page(report)
    assert {"<script>[/x]", "$a^$"} <= set(page.texts)
    assert page.is_self_contained
    assert page.tags.count("svg") == 2
