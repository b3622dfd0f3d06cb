"""The Hugging Face and Lightning examples, in containers, each from one `submit`."""

import shutil
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import pytest

from tests.e2e.rig.binaries import ROOT
from tests.e2e.rig.waiting import becomes, until
from tests.nodes.team import Team
from tests.nodes.training import Training, distance, submit_rival

ROUNDING = 1e-4
EPOCHS, STEPS = 8, 256
RESULTS = {"train_huggingface.py": "final/model.safetensors", "train_lightning.py": "final.ckpt"}


class Example(Training):
    def __init__(self, team, volume, script, flags="", slow=True):
        self.folder, self.script = volume / "watched", script
        self.folder.mkdir()
        shutil.copy(Path(__file__).with_name("watched.py"), volume)
        if slow:
            (self.folder / "slow").touch()
        program = (
            f"--image examples:1 --env OMP_NUM_THREADS=1 -- /checkpoints/watched.py "
            f"/checkpoints/watched {script} --output /checkpoints/watched/out --epochs {EPOCHS}"
        )
        super().__init__(team, "train", STEPS, flags=flags, program=program)

    def hurry_to_the_end(self):
        (self.folder / "slow").unlink(missing_ok=True)
        self.await_success()

    def await_reaching(self, place, cause=lambda: None):
        (self.folder / place).touch()
        cause()
        until((self.folder / "reached").exists, 180, place)

    def release(self, place):
        (self.folder / place).unlink()
        (self.folder / "reached").unlink()

    def weights(self):
        return self.folder / "out" / RESULTS[self.script]

    def seen(self):
        return Counter(
            row for file in self.folder.glob("seen-*") for row in file.read_text().split()
        )


class Undisturbed(NamedTuple):
    script: str
    weights: Path
    seen: Counter


@pytest.fixture(scope="module", params=RESULTS)
def undisturbed(request, real_cluster):
    team = Team(real_cluster)
    example = Example(team, team.make_gpu_pool(), request.param, "--max-replicas 1", slow=False)
    example.await_success()
    assert [step.number for step in example.steps] == list(range(1, STEPS + 1))
    assert set(example.seen().values()) == {EPOCHS}
    team.clean_up()
    return Undisturbed(request.param, example.weights(), example.seen())


def test_it_goes_1_3_2_0_2_replicas_and_trains_the_same(undisturbed, team):
    volume = team.make_gpu_pool()
    submit_rival(team, "one", 1)
    submit_rival(team, "two", 2)
    example = Example(team, volume, undisturbed.script)

    example.await_steps(5, on=1)
    team.shell("hesrpt cancel two")
    example.await_steps(10, on=3)
    submit_rival(team, "another", 1)
    example.await_steps(10, on=2)
    submit_rival(team, "rest", 2)
    until(lambda: team.status("rest").get("readyReplicas") == 2, 120)
    assert (team.phase("train"), team.pods_of("train")) == ("Parked", {})
    team.shell("hesrpt cancel rest")
    example.await_steps(10, on=2)
    example.hurry_to_the_end()

    assert [step.number for step in example.steps] == list(range(1, STEPS + 1))
    assert example.seen() == undisturbed.seen
    assert distance(example.weights(), undisturbed.weights) < ROUNDING
    assert (team.status("train")["progress"], example.failures_counted()) == (1, 0)


def test_it_trains_the_same_through_a_drain_a_stop_in_evaluation_and_a_kill_in_a_save(
    undisturbed, team
):
    # On two nodes, so that the drain takes only one of its pods.
    flags = "--max-replicas 2 --no-pack"
    example = Example(team, team.make_gpu_pool(), undisturbed.script, flags)
    example.await_steps(5, on=2)

    node = team.pods_of("train")[0]["spec"]["nodeName"]
    try:
        team.shell(f"kubectl drain {node} --delete-emptydir-data --timeout 2m")
        example.await_steps(5, on=2)
    finally:
        team.shell(f"kubectl uncordon {node}")

    example.await_reaching("slow-evaluation")
    team.shell(f"kubectl delete pod {team.pods_of('train')[1]['metadata']['name']}")
    example.release("slow-evaluation")
    assert "told to stop; saved after step 32" in team.shell("hesrpt logs train")
    example.await_steps(5, on=2)
    assert example.repeated_steps() == 0

    example.await_reaching("stuck-save", lambda: submit_rival(team, "whole", 4))
    team.shell("kubectl delete pod -l hesrpt.io/submitted=train --grace-period 1")
    until(lambda: team.status("whole").get("readyReplicas") == 4, 120)
    example.release("stuck-save")
    team.shell("hesrpt cancel whole")
    example.hurry_to_the_end()

    assert "which is not a whole checkpoint" in team.shell("hesrpt logs train")
    assert example.repeated_steps() > 0
    assert distance(example.weights(), undisturbed.weights) < ROUNDING
    assert example.failures_counted() == 0


def test_a_trainer_that_knows_nothing_of_hesrpt_reports_and_its_false_success_is_flagged(team):
    volume = team.make_gpu_pool()
    source = (ROOT / "manifests" / "examples" / "training" / "train_huggingface.py").read_text()
    resuming = (
        "trainer.train(resume_from_checkpoint=bool([*Path(args.output).glob('checkpoint-*')]))"
    )
    changes = {
        "from hesrpt import elastic": "from pathlib import Path",
        "elastic.train(trainer, global_batch=16)": resuming,
        'save_strategy="no"': "save_steps=130",
        "num_train_epochs=args.epochs": "num_train_epochs=1",
        "counting(500, 0)": "counting(1000, 0)",
    }
    for old, new in changes.items():
        assert old in source
        source = source.replace(old, new)
    (volume / "unchanged.py").write_text(source)
    submit_rival(team, "rival", 3)
    example = Example(team, volume, "/checkpoints/unchanged.py", "--max-replicas 2")

    # On two replicas the epoch is 125 steps, so from step 130 there is nothing left to do.
    until(lambda: example.steps and example.steps[-1].number > 135, 240)
    assert 0 < team.status("train")["ledger"]["reportedProgress"] < 0.6
    team.shell("hesrpt cancel rival")
    said = team.shell("hesrpt wait train --timeout 5m")

    assert team.status("train")["progress"] < 0.9
    assert "last report" in said
    assert "had 250 steps in all, and after a resize has 125" in team.shell("hesrpt logs train")


def submit_script(team, name, source, flags=""):
    volume = team.make_gpu_pool()
    # It is a host path, to which a kubelet does not apply a pod's fsGroup.
    volume.chmod(0o777)
    (volume / f"{name}.py").write_text(source)
    team.shell(
        f"hesrpt submit {name} --image trainer:1 --pool gpu --size 10h --p .9 {flags} "
        f"--torchrun --checkpoints shared -- /checkpoints/{name}.py"
    )


def last_line(team, name):
    return team.shell(f"hesrpt logs {name} --from-pods --tail 1 || true").strip()


# As a worker is in an NCCL collective: it hears neither SIGTERM nor that a peer has gone.
BLOCKED = """
import os, signal, time
signal.signal(signal.SIGTERM, signal.SIG_IGN)
print("blocked on", os.environ["WORLD_SIZE"], flush=True)
time.sleep(3600)
"""


def test_survivors_that_are_blocked_are_restarted_once_a_pod_has_left(team):
    submit_script(team, "blocked", BLOCKED, "--save-time 2s --max-replicas 3")
    becomes(lambda: last_line(team, "blocked"), "blocked on 3", 120)

    submit_rival(team, "half", 2)

    becomes(lambda: last_line(team, "blocked"), "blocked on 2", 60)
    assert team.phase("blocked") == "Running"


SMALL_BATCH = """
import time, torch
from hesrpt import elastic
model = torch.nn.Linear(1, 1)
loader = torch.utils.data.DataLoader(torch.ones(8, 1), batch_size=4, num_workers=1)
loop = elastic.Loop(model, loader, global_batch=8, epochs=9999, checkpoints="/checkpoints/small")
for step in loop.steps(optimizer=torch.optim.SGD(model.parameters())):
    for inputs in step:
        step.backward(model(inputs).mean())
    print("on", loop.world_size, flush=True)
    time.sleep(1)
"""


def test_a_training_is_not_given_more_replicas_than_its_batch_can_use(team):
    submit_script(team, "small", SMALL_BATCH)

    becomes(lambda: last_line(team, "small"), "on 2", 180)

    assert (team.status("small")["desiredReplicas"], len(team.pods_of("small"))) == (2, 2)
    assert "Its batch can use at most 2 replicas" in team.shell("hesrpt explain small")


def test_checkpoints_that_would_go_with_the_pod_fail_the_job_at_once(team):
    submit_script(
        team, "lossy", SMALL_BATCH.replace("/checkpoints/small", "out"), "--max-replicas 1"
    )

    said = team.shell("hesrpt wait lossy --timeout 3m", code=1)

    assert "Checkpoints in /app/out would be lost with the pod" in said
    assert team.shell("hesrpt logs lossy").count("RefusedError: ") == 1


def test_a_training_runs_and_reports_in_a_restricted_namespace_from_an_image_of_root(team):
    label = "pod-security.kubernetes.io/enforce=restricted"
    team.shell(f"kubectl label namespace {team.namespace} {label}")
    source = SMALL_BATCH.replace("9999", "3") + "print('uid', __import__('os').getuid())"
    submit_script(team, "strict", source, "--max-replicas 1")

    team.shell("hesrpt wait strict --timeout 3m")

    assert "uid 1000" in team.shell("hesrpt logs strict")
    assert team.status("strict")["ledger"]["reportedProgress"] == 1
