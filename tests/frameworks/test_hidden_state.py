"""What scripts keep outside their checkpoints: generators, frozen layers, moving averages."""

import random
import re
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import torch
from lightning.pytorch import callbacks
from lightning.pytorch.loggers import CSVLogger
from torch.utils import data
from transformers import TrainerCallback

from tests.frameworks import test_huggingface, test_lightning, test_loop
from tests.frameworks.models import Network, Noisy
from tests.frameworks.test_loop import SAMPLES

AT_THE_TOP = np.random.default_rng(0)


def assert_resizes_change_nothing(new_job, script, **options):
    undisturbed = new_job(script, **options).run(1)
    resized = new_job(script, **options).run((3, 3), (2, 7), (1, 12), 2)
    resized.assert_same_as(undisturbed)
    return resized, undisturbed


class Augmented(Noisy):
    """As with Albumentations, the generators are deep within a pipeline."""

    def __init__(self):
        super().__init__(SAMPLES, noise=0)
        own = (random.Random(0), np.random.RandomState(0))
        self.pipeline = {"steps": [partial(lambda each: each.random(), each) for each in own]}

    def __getitem__(self, index):
        sample = super().__getitem__(index)
        noise = AT_THE_TOP.random() + sum(step() for step in self.pipeline["steps"])
        return sample | {"x": sample["x"] + noise}


class SeededCollator:
    """As Hugging Face's for masked language models, it makes its generator on its first use."""

    generator = None

    def __call__(self, samples):
        self.generator = self.generator or torch.Generator().manual_seed(0)
        batch = data.default_collate(samples)
        return batch | {"x": batch["x"] + torch.rand(4, generator=self.generator)}


@pytest.mark.parametrize("workers", [0, 2])
def test_generators_that_the_data_keeps_for_itself_are_seeded(new_job, workers):
    def loader():
        dataset = data.Subset(Augmented(), range(SAMPLES))
        return data.DataLoader(dataset, 4, collate_fn=SeededCollator(), num_workers=workers)

    assert_resizes_change_nothing(new_job, test_loop.script, loader=loader)


def test_a_layers_own_generator_is_seeded(new_job):
    def add_noise(model):
        model.generator = torch.Generator().manual_seed(0)
        model.layers.register_forward_hook(
            lambda _, __, output: output + torch.rand(1, generator=model.generator)
        )

    assert_resizes_change_nothing(new_job, test_loop.script, change_model=add_noise)


def jitter(model):
    next(model.parameters()).data += 0.1 * np.random.rand()


def unfreeze_in_step_5(model, step):
    if step in (1, 5):
        model.layers[0].requires_grad_(step == 5)
    if step == 6:
        model.layers[1].eval()


def before_each_step(change):
    """Each script, with its options to call `change(network, step)` before a step."""

    class Changing(TrainerCallback):
        def on_step_begin(self, args, state, control, model, **_):
            change(model, state.global_step + 1)

    class LightningChanging(callbacks.Callback):
        def on_train_batch_start(self, trainer, model, *_):
            change(model.network, trainer.global_step + 1)

    return {
        "loop": (test_loop.script, {"in_step": lambda model, step: change(model, step.number)}),
        "huggingface": (test_huggingface.script, {"callbacks": lambda: [Changing()]}),
        "lightning": (test_lightning.script, {"callbacks": lambda: [LightningChanging()]}),
    }


HELPERS = ("loop", "huggingface", "lightning")


@pytest.mark.parametrize("helper", HELPERS)
def test_a_draw_at_the_top_of_a_step_is_the_same_on_every_rank(new_job, helper):
    script, options = before_each_step(lambda model, _: jitter(model))[helper]

    assert_resizes_change_nothing(new_job, script, **options)


@pytest.mark.parametrize("helper", HELPERS)
def test_layers_stay_frozen_or_unfrozen_through_a_resume(new_job, helper):
    script, options = before_each_step(unfreeze_in_step_5)[helper]

    assert_resizes_change_nothing(new_job, script, **options)


@pytest.mark.parametrize("helper", HELPERS)
def test_a_long_run_of_quick_steps_stops_a_step_later_and_trains_the_same(new_job, helper):
    script, _ = before_each_step(None)[helper]
    length = {"loop": "epochs", "huggingface": "num_train_epochs", "lightning": "max_epochs"}
    options = {length[helper]: 12} | ({"limit_val_batches": 0} if helper == "lightning" else {})
    undisturbed = new_job(script, **options).run(1)
    job = new_job(script, **options)

    # On a busy machine a step may be slow, and then the stop is not put off.
    assert re.search(r"saved after step 2[78]\b", job.start(2, stop=27).printed)

    job.run(3).assert_same_as(undisturbed)


def test_lightnings_own_fine_tuning_comes_through(new_job):
    def configure_optimizers(model):
        trainable = [each for each in model.parameters() if each.requires_grad]
        return torch.optim.SGD(trainable, 0.05, momentum=0.9)

    members = {
        "backbone": property(lambda model: model.network.layers[0]),
        "configure_optimizers": configure_optimizers,
    }

    def fine_tuning():
        return [callbacks.BackboneFinetuning(1, lambda _: 1.5, backbone_initial_ratio_lr=0.1)]

    assert_resizes_change_nothing(
        new_job, test_lightning.script, members=members, callbacks=fine_tuning, max_epochs=4
    )


def test_lightnings_best_checkpoint_is_remembered_though_each_start_has_a_new_log(new_job):
    def script(job):
        best = callbacks.ModelCheckpoint(monitor="step", mode="min")
        test_lightning.script(job, callbacks=lambda: [best], logger=CSVLogger(job.output))
        job.note("best", Path(best.best_model_path).name)

    resized = new_job(script).run((1, 7), 2)

    assert resized.notes("best") == ["epoch=0-step=5.ckpt"]


def test_frozen_weights_that_no_checkpoint_holds_must_be_made_the_same(new_job):
    def script(job, last_value=0):
        def model(job):
            network = Network(job)
            frozen = network.layers[0].weight.requires_grad_(False)
            frozen[-1, -1] = last_value
            # As PEFT does.
            network.register_state_dict_post_hook(
                lambda _, state, *__: state.__delitem__("layers.0.weight")
            )
            network._keys_to_ignore_on_save = None
            return network

        test_huggingface.script(job, model=model)

    job = new_job(script)
    job.start(1, stop=3)

    assert "The frozen model.layers.0.weight is not in the checkpoint" in job.refusal(last_value=1)
    job.run(2)


def test_a_number_that_a_resume_loses_is_named(new_job):
    def cool(model, step):
        model.temperature /= 2

    job = new_job(
        test_loop.script, change_model=lambda model: setattr(model, "temperature", 8), in_step=cool
    )
    assert "warning" not in job.start(1, stop=2).printed

    assert "model.temperature was 2.0 and is 8" in job.start(2).printed


def test_a_moving_average_that_is_updated_in_each_micro_batch_is_refused(new_job):
    def add_teacher(model):
        model.teacher = torch.nn.Linear(4, 8).requires_grad_(False)
        model.register_forward_pre_hook(lambda *_: (model.teacher.weight.data.mul_(0.9), None)[1])

    refusal = new_job(test_loop.script, change_model=add_teacher).refusal()

    assert "a change to model.teacher.weight inside a micro-batch" in refusal


def test_a_weight_that_is_clamped_in_each_micro_batch_is_not_refused(new_job):
    def clamp(model):
        weight = model.layers[0].weight
        model.register_forward_pre_hook(lambda *_: (weight.data.clamp_(-0.1, 0.1), None)[1])

    assert_resizes_change_nothing(new_job, test_loop.script, change_model=clamp)
