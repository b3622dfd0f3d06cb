"""How drift is found and mended. `make check-generated` applies it to the repository."""

import pytest

from deploy.generate import crd_fields, crd_reference, tree
from tests.deploy.sources import ROOT

FILES = {"owned/a.json": "a\n", "beside/b.md": "b\n"}


@pytest.fixture
def root(tmp_path):
    tree.update(tmp_path, FILES, ["owned"])
    (tmp_path / "beside/by-hand.md").write_text("mine\n")
    return tmp_path


@pytest.mark.parametrize(
    ("path", "text", "fault"),
    [
        ("owned/a.json", "edited\n", "is out of date"),
        ("beside/b.md", None, "is out of date"),
        ("owned/deep/old.json", "left over\n", "is no longer generated"),
    ],
)
def test_drift_is_reported_and_then_mended(root, path, text, fault):
    file = root / path
    file.parent.mkdir(exist_ok=True)
    if text is None:
        file.unlink()
    else:
        file.write_text(text)

    assert tree.drift(root, FILES, ["owned"]) == [f"{path} {fault}"]
    assert (file.read_text() if file.exists() else None) == text

    assert len(tree.update(root, FILES, ["owned"])) == 1
    assert tree.drift(root, FILES, ["owned"]) == []
    assert (root / "beside/by-hand.md").exists()


def test_the_crd_reference_gives_nested_fields_with_their_defaults_and_rules():
    page = crd_reference.render([(ROOT / "manifests/crds/malleablejobs.yaml").read_text()])
    lines = (line.split(" | ") for line in page.splitlines() if line.startswith("| `"))
    rows = {cells[0].strip("|` "): cells[1:] for cells in lines}

    assert rows["speedup.points[].replicas"][:2] == ["integer", "required"]
    assert rows["parkable"][:2] == ["boolean", "`true`"]
    assert rows["speedup.p"][-1] == "above 0; at most 1 |"
    assert rows["ledger.time"][0] == "time"


def test_the_list_of_fields_reaches_into_lists_and_leaves_out_metadata():
    crd = (ROOT / "manifests/crds/malleablepools.yaml").read_text()
    fields = crd_fields.render([crd]).splitlines()[1:]

    assert "MalleablePool status.teams.lagSlotSeconds" in fields
    assert {line.split()[1].partition(".")[0] for line in fields} == {"spec", "status"}
