"""The callbacks, as `submit --torchrun` mounts them, under the real libraries."""

import json
import subprocess
from pathlib import Path

import pytest

from tests.nodes.rig import parts
from tests.study.command import hesrpt

SCRIPT = Path(__file__).with_name("tiny_trainings.py")


@pytest.fixture
def runtime(tmp_path):
    submit = ("submit", "a", "--image", "i", "--torchrun", "--dry-run", "-o", "json", "--", "a.py")
    made = {item["kind"]: item for item in hesrpt(*submit).data["items"]}
    volumes = made["Job"]["spec"]["template"]["spec"]["volumes"]
    [mounted] = [each["configMap"] for each in volumes if each["name"] == "runtime"]
    for item in mounted["items"]:
        file = tmp_path / "runtime" / item["path"]
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(made["ConfigMap"]["data"][item["key"]])
    return tmp_path / "runtime"


@pytest.mark.parametrize("library", ["huggingface", "lightning.pytorch", "pytorch_lightning"])
def test_a_callback_reports_each_step_and_carries_on_from_a_checkpoint(library, runtime, tmp_path):
    done = subprocess.run(
        [parts.frameworks(), "-P", SCRIPT, library],
        cwd=tmp_path,
        env={"PYTHONPATH": str(runtime), "HOME": str(tmp_path), "HF_HUB_OFFLINE": "1"},
        capture_output=True,
        text=True,
    )

    assert done.returncode == 0, done.stderr[-3000:]
    assert json.loads(done.stdout.splitlines()[-1]) == {
        "steps": [step / 5 for step in range(1, 6)],
        "epochs": [step / 8 for step in range(1, 9)],
        "resumed": [step / 8 for step in range(5, 9)],
    }
