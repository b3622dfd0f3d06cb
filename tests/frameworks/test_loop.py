"""`elastic.Loop`, and through it what all three helpers share."""

import json
import os
import random
from pathlib import Path

import pytest
import torch
import torch.distributed as dist
from torch import nn
from torch.utils import data

from hesrpt import elastic
from hesrpt.elastic import checkpoints
from tests.frameworks.models import Network, Noisy, Stream
from tests.frameworks.ranks import KILLED, ROUNDING, STOPPED

# An epoch is 4 steps of 14 samples, in micro-batches of 4, 4, 4 and 2, and a last step of 6.
SAMPLES, BATCH, STEPS = 62, 14, 15


def shuffled(**options):
    return data.DataLoader(Noisy(SAMPLES), **{"batch_size": 4, "shuffle": True} | options)


def script(job, loader=shuffled, ddp=False, plain=False, scaled=False, rate=0.05, **options):
    model = Network(job, plain)
    options.pop("change_model", lambda _: None)(model)
    in_micro_batch = options.pop("in_micro_batch", lambda: None)
    in_step = options.pop("in_step", lambda *_: None)
    network = model
    if ddp:
        dist.init_process_group("gloo")
        network = nn.parallel.DistributedDataParallel(model, find_unused_parameters=True)
    optimizer = torch.optim.SGD(model.parameters(), lr=rate, momentum=0.9, weight_decay=0.1)
    options = {"global_batch": BATCH, "epochs": 3, "checkpoints": job.output} | options
    loop = elastic.Loop(network, loader(), **options)
    scheduler = torch.optim.lr_scheduler.OneCycleLR(optimizer, rate, total_steps=loop.total_steps)
    scaler = torch.amp.GradScaler("cpu", enabled=scaled)
    for step in loop.steps(optimizer=optimizer, scheduler=scheduler, scaler=scaler):
        job.reach(step.number)
        in_step(model, step)
        optimizer.zero_grad()
        for batch in step:
            in_micro_batch()
            step.backward(network(**batch)["loss"], scaler)
        scaler.step(optimizer)
        scaler.update()
        scheduler.step()
        job.note("steps", [step.number, step.loss, scheduler.get_last_lr()])
    job.reach("storing the result")
    job.note("drawn afterwards", torch.rand(1).item())
    job.keep(model)


def test_on_any_width_it_is_a_plain_loop_over_whole_batches(new_job):
    def in_order(batch_size=4):
        return data.DataLoader(Noisy(SAMPLES, noise=0), batch_size)

    def plain_loop(job):
        model = Network(job, plain=True)
        optimizer = torch.optim.SGD(model.parameters(), lr=0.05, momentum=0.9, weight_decay=0.1)
        scheduler = torch.optim.lr_scheduler.OneCycleLR(optimizer, 0.05, total_steps=STEPS)
        for batch in [*in_order(BATCH)] * 3:
            optimizer.zero_grad()
            model(**batch)["loss"].backward()
            optimizer.step()
            scheduler.step()
        job.keep(model)

    elastic_job = new_job(script, loader=in_order, plain=True).run(3)

    elastic_job.assert_same_as(new_job(plain_loop).run(1))


def weighted():
    sampler = data.WeightedRandomSampler(range(1, SAMPLES + 1), SAMPLES)
    return shuffled(shuffle=False, sampler=sampler)


def distributed():
    width, rank = int(os.environ["WORLD_SIZE"]), int(os.environ["RANK"])
    return shuffled(shuffle=False, sampler=data.DistributedSampler(Noisy(SAMPLES), width, rank))


def unfreeze_later(model, step):
    model.layers[0].requires_grad_(step.number > 3)


VARIANTS = {
    "bare": {},
    "ddp": {"ddp": True},
    "workers": {"loader": lambda: shuffled(num_workers=2, persistent_workers=True)},
    "scaled": {"scaled": True},
    "weighted": {"loader": weighted},
    "distributed sampler": {"loader": distributed},
    "unfrozen": {
        "ddp": True,
        "change_model": lambda model: model.layers[0].requires_grad_(False),
        "in_step": unfreeze_later,
    },
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_resizes_change_nothing(new_job, variant):
    undisturbed = new_job(script, **VARIANTS[variant]).run(1)

    # Step 5 ends an epoch, and 5 ranks are more than there are micro-batches.
    resized = new_job(script, **VARIANTS[variant]).run((1, 2), (3, 5), (5, 7), (2, 9), 3)

    resized.assert_same_as(undisturbed, "steps", "drawn afterwards")
    last_rank = torch.load(resized.folder / "weights-2.pt")
    assert all(torch.equal(last_rank[name], value) for name, value in resized.weights().items())


def test_a_parameter_that_a_step_does_not_use_is_left_alone_under_ddp(new_job):
    """Sample 54 is in the short step of each epoch, where ranks idle, and not in the next."""

    def in_order():
        return data.DataLoader(
            data.Subset(Noisy(SAMPLES), [*range(1, 9), *range(10, 16), 54, 55]), 4
        )

    undisturbed = new_job(script, loader=in_order).run(1)

    new_job(script, loader=in_order, ddp=True).run(3).assert_same_as(undisturbed)


def test_each_epoch_has_every_sample_once_in_an_order_of_its_own(new_job):
    order = [sample for batch in new_job(script).run(1).notes("seen") for sample in batch]

    epochs = [order[start : start + SAMPLES] for start in range(0, len(order), SAMPLES)]
    assert [sorted(each) for each in epochs] == [list(range(SAMPLES))] * 3
    assert len(set(map(tuple, epochs))) == 3


def test_drop_last_drops_the_short_step(new_job):
    job = new_job(script, loader=lambda: shuffled(drop_last=True)).run(2)

    assert (len(job.notes("steps")), job.seen().total()) == (12, 12 * BATCH)


def test_a_script_with_no_seed_keeps_the_order_that_it_began_with(new_job):
    job = new_job(script, change_model=lambda _: torch.seed()).run((2, 2), (3, 8), 1)

    assert set(job.seen().values()) == {3}


def test_it_declares_its_limits_and_reports_the_step_that_it_saved(new_job):
    job = new_job(script)

    printed = job.start(3, stop=6).printed

    first, *_, last = job.notes("reports")
    assert first == {"hesrpt.io/max-replicas": "4", "hesrpt.io/saves-on-stop": "true"}
    assert last == first | {"hesrpt.io/progress": "0.4", "hesrpt.io/progress-replicas": "3"}
    assert "told to stop; saved after step 6" in printed
    assert "resuming after step 6 on 2 ranks, resized from 3" in job.start(2).printed
    assert job.notes("reports")[-1]["hesrpt.io/progress"] == "1.0"


def test_replicas_of_several_gpus_divide_the_limit(new_job):
    job = new_job(script).run(2, environment={"LOCAL_WORLD_SIZE": "2"})

    assert job.notes("reports")[0]["hesrpt.io/max-replicas"] == "2"


def test_off_a_cluster_it_reports_nothing(new_job):
    assert new_job(script).run(1, environment={"HESRPT_JOB": ""}).notes("reports") == []


def cut_short(folder):
    file = folder / "state.pt"
    file.write_bytes(file.read_bytes()[:-100])


@pytest.mark.parametrize(
    "damage",
    [
        cut_short,
        lambda folder: (folder / "state.pt").unlink(),
        lambda folder: (folder / "hesrpt.json").unlink(),
        lambda folder: (folder / "hesrpt.json").write_text('{"format": 1, "trai'),
    ],
)
def test_a_checkpoint_that_is_not_whole_is_passed_over(new_job, damage):
    job = new_job(script)
    for step in (3, 7):
        job.start(2, stop=step)
    damage(Path(job.output, "elastic", "1-2"))

    assert "resuming after step 3" in job.start(3).printed
    assert job.distance(new_job(script).run(1)) < ROUNDING


def test_a_kill_costs_only_the_steps_since_the_last_timed_save(new_job):
    job = new_job(script, save_every=1e-9)

    assert KILLED in job.start(2, kill=8).codes
    assert len(list(Path(job.output, "elastic").iterdir())) == 2

    job.run(3).assert_same_as(new_job(script).run(1), "steps")
    assert len(list(Path(job.output, "elastic").iterdir())) == 1


@pytest.mark.parametrize("place", [STEPS, "storing the result"])
def test_a_stop_at_the_very_end_repeats_no_step(new_job, place):
    job = new_job(script)

    assert job.start(1, stop=place).codes <= {STOPPED, -15}

    assert "has already finished" in job.start(2).printed
    job.assert_same_as(new_job(script).run(1), "steps", "drawn afterwards")


def test_two_trainings_of_one_script_can_share_a_folder(new_job):
    def twice(job):
        script(job, epochs=1)
        script(job, rate=0.02)

    new_job(twice).run((2, 3), (3, 9), 1).assert_same_as(new_job(twice).run(1), "steps")


def split_at_random():
    torch.seed()
    return data.DataLoader(data.random_split(Noisy(80), [SAMPLES, 80 - SAMPLES])[0], 4)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"global_batch": 16}, "global batch has changed from 14 to 16"),
        ({"loader": lambda: shuffled(batch_size=7)}, "micro-batch has changed from 4 to 7"),
        ({"epochs": 4}, "number of steps has changed from 15 to 20"),
        ({"rate": 0.1}, "lr=0.05"),
        ({"loader": split_at_random}, "the training data has changed"),
    ],
)
def test_it_does_not_resume_as_another_training(new_job, change, cause):
    job = new_job(script)
    job.start(1, stop=3)

    assert cause in job.refusal(2, **change)
    assert "resuming after step 3" in job.start(2).printed


class OwnChance(data.Sampler):
    def __len__(self):
        return SAMPLES

    def __iter__(self):
        return iter(random.SystemRandom().sample(range(SAMPLES), SAMPLES))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"loader": lambda: data.DataLoader(Stream(), 4)}, "a stream (the IterableDataset Stream)"),
        ({"loader": lambda: data.DataLoader(Noisy(8), batch_sampler=[[0]])}, "batch_sampler"),
        ({"loader": lambda: [1, 2]}, "training data that is a list"),
        ({"loader": lambda: shuffled(shuffle=False, sampler=OwnChance())}, "sampler OwnChance"),
        ({"loader": split_at_random}, "rank 0 and rank 1, the training data has changed"),
        ({"loader": lambda: shuffled(drop_last=True), "global_batch": 99}, "make no batch of 99"),
        ({"change_model": lambda model: model.layers.append(nn.SyncBatchNorm(1))}, "SyncBatchNorm"),
        ({"in_micro_batch": lambda: dist.all_reduce(torch.ones(1))}, "all_reduce inside a micro"),
        ({"global_batch": 0}, "global_batch must be"),
        ({"global_batch": 14.0}, "global_batch must be"),
        ({"steps": 5}, "either epochs or steps"),
        ({"save_every": "30m"}, "save_every must be"),
        ({"checkpoints": "s3://bucket/run"}, "is a URL"),
        ({"environment": {"HESRPT_CLAIMS": ""}}, "Submit with --checkpoints CLAIM"),
        ({"environment": {"HESRPT_CLAIMS": "/shared"}}, "or checkpoints to /shared/job"),
    ],
)
def test_what_it_cannot_keep_the_same_is_refused_by_name(new_job, options, cause):
    job = new_job(script)

    assert cause in job.refusal(2, **options)
    assert job.notes("steps") == []


def test_ranks_that_do_not_share_the_folder_are_refused(new_job, monkeypatch):
    monkeypatch.setattr(checkpoints, "_VISIBLE_WITHIN", 0.1)
    job = new_job(lambda job: script(job, checkpoints=f"disk-{os.environ['RANK']}"))

    assert "do not share" in job.refusal(2)


def test_a_scheduler_that_would_not_be_saved_is_refused(new_job):
    def forgetful(job):
        model = Network(job)
        optimizer = torch.optim.SGD(model.parameters())
        torch.optim.lr_scheduler.StepLR(optimizer, 1)
        loop = elastic.Loop(model, shuffled(), global_batch=8, steps=2, checkpoints=job.output)
        next(loop.steps(optimizer=optimizer))

    assert "scheduler=scheduler" in new_job(forgetful).refusal()


def test_a_checkpoint_of_a_later_format_is_not_passed_over(new_job):
    job = new_job(script)
    job.start(1, stop=3)
    seal = Path(job.output, "elastic", "1-1", "hesrpt.json")
    seal.write_text(json.dumps(json.loads(seal.read_text()) | {"format": 2}))

    assert "newer hesrpt" in job.refusal()
