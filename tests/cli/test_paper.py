from tests.study.command import Page, hesrpt

SMALL = ("paper", "--jobs", 20, "--seeds", 1, "--workers", 1)


def test_a_run_is_repeatable_by_its_seed():
    first, again, other = (
        hesrpt(*SMALL, "--only", "offline", "--seed", seed, "-o", "json").data for seed in (3, 3, 4)
    )
    assert first == again
    assert first["offline"] != other["offline"]
    assert list(first["offline"]) == ["slowdown", "flow-time"]
    assert "online" not in first


def test_the_tables_and_the_report_have_every_experiment(tmp_path):
    ran = hesrpt(*SMALL, "--report", tmp_path / "out.html")
    page = Page(tmp_path / "out.html")
    for shown in ("0.23351", "Offline: mean flow time", "Online: mean slowdown", "71.1%"):
        assert shown in ran.out
        assert shown in page.texts
    assert page.tags.count("svg") == 4
    assert page.is_self_contained
