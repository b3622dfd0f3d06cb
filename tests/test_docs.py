import re
from pathlib import Path

from hesrpt.model.reasons import Reason
from tests.study.command import hesrpt

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]


def test_every_reason_has_an_entry():
    manual = (ROOT / "docs" / "troubleshooting.md").read_text()

    assert [reason for reason in Reason if f"| `{reason}`" not in manual] == []


def test_every_link_between_pages_leads_somewhere():
    links = [
        (page.parent / target).resolve()
        for page in PAGES
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    ]

    assert [link for link in links if not link.exists()] == []
    assert set(PAGES[1:]) <= set(links)


def test_no_command_in_the_readme_reaches_the_readers_own_cluster():
    blocks = re.findall(r"```sh\n(.*?)```", PAGES[0].read_text(), re.S)
    reaches = r"^(kubectl|helm|hesrpt (run|submit|status|explain|logs|wait|cancel|release|plan))"

    on_a_cluster = [block for block in blocks if re.search(reaches, block, re.M)]

    assert on_a_cluster
    assert all(block.startswith("export KUBECONFIG=$PWD/") for block in on_a_cluster)


def test_the_readmes_commands_that_need_no_cluster_run_as_written(tmp_path, monkeypatch):
    (tmp_path / "manifests").symlink_to(ROOT / "manifests")
    monkeypatch.chdir(tmp_path)
    lines = re.findall(r"^hesrpt ((?:simulate|fit) [^#\n]*)", PAGES[0].read_text(), re.M)

    assert [hesrpt(*line.split()).code for line in lines] == [0, 0]
