"""`elastic.fit`, under the real Trainer."""

import importlib
from pathlib import Path

import lightning.pytorch as lightning
import pytest
import torch
import torchmetrics
from lightning.pytorch import callbacks
from torch.utils.data import DataLoader

from hesrpt import elastic
from hesrpt.callbacks.lightning import ProgressCallback
from tests.frameworks.models import Network, Noisy, Stream
from tests.frameworks.ranks import KILLED

# An epoch is 4 steps of 14 samples, in micro-batches of 4, 4, 4 and 2, and a last step of 6.
SAMPLES, BATCH = 62, 14
SCHEDULERS = torch.optim.lr_scheduler


def one_cycle(optimizer, trainer):
    scheduler = SCHEDULERS.OneCycleLR(optimizer, 0.05, trainer.estimated_stepping_batches)
    return {"scheduler": scheduler, "interval": "step"}


def each_epoch(optimizer, _):
    return {"scheduler": SCHEDULERS.StepLR(optimizer, 1, gamma=0.5)}


def on_a_plateau(monitor):
    def schedule(optimizer, _):
        scheduler = SCHEDULERS.ReduceLROnPlateau(optimizer, patience=0, threshold=0.9)
        return {"scheduler": scheduler, "monitor": monitor}

    return schedule


def model_of(job, library, schedule, plain, extra):
    class Model(library.LightningModule):
        def __init__(self):
            super().__init__()
            self.network, self.mean = Network(job, plain), torchmetrics.MeanMetric()
            self.register_buffer("cooled", torch.ones(()))

        def on_train_epoch_start(self):
            self.cooled *= 0.9  # Is in the checkpoint, and must not be done twice.
            self.warmed = 1 + self.current_epoch / 10  # Is not, and must be done again.

        def on_train_batch_start(self, *_):
            job.reach(self.global_step + 1)

        def training_step(self, batch, batch_idx):
            loss = self.network(**batch)["loss"]
            self.mean.update(loss.detach())
            self.log("loss", loss, on_epoch=True, sync_dist=True, batch_size=len(batch["ids"]))
            self.log("mean", self.mean, on_step=False, on_epoch=True)
            return {"loss": loss * self.cooled * self.warmed}

        def on_train_batch_end(self, outputs, batch, batch_idx):
            rate = self.trainer.optimizers[0].param_groups[0]["lr"]
            where = [self.global_step, self.current_epoch, batch_idx]
            job.note("steps", [*where, rate, float(self.trainer.callback_metrics["loss_step"])])

        def validation_step(self, batch):
            job.reach(f"validating {self.global_step}")
            self.log("val", self.network(**batch)["loss"], batch_size=len(batch["ids"]))

        def on_validation_end(self):
            job.note("validations", self.global_step)
            job.note("val", float(self.trainer.callback_metrics["val"]))

        def on_train_epoch_end(self):
            mean = float(self.trainer.callback_metrics["loss_epoch"])
            job.note("epochs", [self.current_epoch, mean])

        def configure_optimizers(self):
            optimizer = torch.optim.SGD(self.parameters(), 0.05, momentum=0.9, weight_decay=0.1)
            return {"optimizer": optimizer, "lr_scheduler": schedule(optimizer, self.trainer)}

    return type("Model", (Model,), extra)()


def script(job, loader=None, schedule=one_cycle, plain=False, unchanged=False, **options):
    library = importlib.import_module(options.pop("library", "lightning.pytorch"))
    model = model_of(job, library, schedule, plain, options.pop("members", {}))
    training = loader() if loader else DataLoader(Noisy(SAMPLES), 4, shuffle=True)
    data = (training, DataLoader(Noisy(23, noise=0), 2))
    if options.pop("datamodule", False):
        loaders = {"train_dataloader": lambda _: training, "val_dataloader": lambda _: validation}
        validation, data = data[1], [type("Data", (library.LightningDataModule,), loaders)()]
    fitting = options.pop("fitting", {})
    defaults = {"max_epochs": 3, "accelerator": "cpu", "logger": False}
    made = {name: options.pop(name)() for name in ("callbacks", "strategy") if name in options}
    trainer = library.Trainer(default_root_dir=job.output, **defaults | options | made)
    if unchanged:
        trainer.fit(model, *data, **fitting)
    else:
        elastic.fit(trainer, model, *data, global_batch=BATCH, **fitting)
    job.reach("storing the result")
    job.note("end", [trainer.global_step, trainer.current_epoch])
    job.keep(model)


NOTES = ("steps", "epochs", "validations", "end")


def test_on_any_width_it_is_the_unchanged_trainer_on_whole_batches(new_job):
    def in_order(batch_size):
        return lambda: DataLoader(Noisy(SAMPLES, noise=0), batch_size)

    whole = new_job(script, loader=in_order(BATCH), plain=True, unchanged=True).run(1)

    # The script's own accumulation gives way to global_batch.
    resized = new_job(script, loader=in_order(4), plain=True, accumulate_grad_batches=2)

    resized.run((3, 7), 2).assert_same_as(whole, *NOTES)


def averaging():
    return [callbacks.WeightAveraging()]


VARIANTS = {
    "epochs": {},
    "steps": {"max_epochs": None, "max_steps": 13, "gradient_clip_val": 0.5},
    "a rate for each epoch": {"schedule": each_epoch},
    "a rate by the training loss": {"schedule": on_a_plateau("loss_epoch")},
    "ddp": {"strategy": lambda: "ddp_find_unused_parameters_true", "num_nodes": 4, "devices": 2},
    "a data module": {"datamodule": True, "limit_train_batches": 4},
    "workers": {"loader": lambda: DataLoader(Noisy(SAMPLES), 4, shuffle=True, num_workers=2)},
    "the other name": {"library": "pytorch_lightning"},
    "with the callback": {"callbacks": lambda: [ProgressCallback()]},
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_resizes_change_nothing(new_job, variant):
    undisturbed = new_job(script, **VARIANTS[variant]).run(1)

    # Step 5 ends an epoch, and 5 ranks are more than there are micro-batches.
    resized = new_job(script, **VARIANTS[variant]).run((1, 2), (3, 5), (5, 8), 2)

    resized.assert_same_as(undisturbed, *NOTES)
    assert resized.notes("reports")[-1]["hesrpt.io/progress"] == "1.0"


def stopping_early():
    # No gain is this large, so the third validation is the last.
    stopping = callbacks.EarlyStopping("val", min_delta=99, patience=2)
    return [stopping, callbacks.ModelCheckpoint(monitor="val")]


VALIDATIONS = {
    "each epoch": ({"schedule": on_a_plateau("val")}, [5, 15]),
    "at max_steps": ({"max_steps": 10, "schedule": on_a_plateau("val")}, [5, 10]),
    "stopping early": ({"val_check_interval": 2, "callbacks": stopping_early}, [4, 7]),
}


@pytest.mark.parametrize("variant", VALIDATIONS)
def test_a_validation_is_given_up_for_a_stop_and_done_again(new_job, variant):
    options, steps = VALIDATIONS[variant]
    undisturbed = new_job(script, **options).run(1)
    job = new_job(script, **options)

    for width, step in zip((3, 2), steps, strict=True):
        assert f"saved after step {step}" in job.start(width, stop=f"validating {step}").printed
        assert step not in job.notes("validations")

    job.run(3).assert_same_as(undisturbed, *NOTES, "val")
    assert saves_of(job) == saves_of(undisturbed)


def saves_of(job):
    return sorted(each.name for each in Path(job.output, "checkpoints").iterdir())


def test_a_validation_of_averaged_weights_runs_to_its_end(new_job):
    options = {"callbacks": averaging, "plain": True}

    job = new_job(script, **options).run((2, "validating 5"), 3)

    job.assert_same_as(new_job(script, **options).run(1), *NOTES)


def test_after_a_kill_it_resumes_from_the_last_timed_save(new_job):
    job = new_job(script, fitting={"save_every": 1e-9})

    assert KILLED in job.start(2, kill=8).codes

    job.run(3).assert_same_as(new_job(script).run(1), *NOTES)


def test_a_restart_after_the_end_trains_no_further(new_job):
    job = new_job(script, max_steps=13)
    job.start(1, kill="storing the result")

    job.run(2).assert_same_as(new_job(script, max_steps=13).run(1), *NOTES)


def reads_the_batch(self, batch, _):
    batch["x"] += 1


def gathers(self, batch):
    return self.all_gather(self.network(**batch)["loss"], sync_grads=True).mean()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"loader": lambda: DataLoader(Stream(), 4), "max_steps": 4}, "a stream"),
        ({"loader": lambda: {"a": DataLoader(Noisy(8))}}, "training data that is a dict"),
        ({"members": {"automatic_optimization": False}}, "manual optimization"),
        ({"members": {"on_train_batch_start": reads_the_batch}}, "that reads the batch"),
        ({"members": {"training_step": gathers}}, "all_gather"),
        ({"strategy": lambda: "ddp_spawn"}, "starts ranks by spawn"),
        ({"strategy": lightning.strategies.ModelParallelStrategy}, "ModelParallelStrategy"),
        ({"sync_batchnorm": True}, "SyncBatchNorm"),
        ({"max_time": "00:01:00:00"}, "max_time"),
        ({"reload_dataloaders_every_n_epochs": 1}, "reload_dataloaders_every_n_epochs"),
        ({"fitting": {"ckpt_path": "old.ckpt"}}, "cannot also resume from old.ckpt"),
    ],
)
def test_what_it_cannot_keep_the_same_is_refused_by_name(new_job, options, cause):
    job = new_job(script)

    assert cause in job.refusal(2, **options)
    assert job.notes("steps") == []


# A script without elastic.fit, that has the progress callback.


def unchanged(job, width, resume=False, allow_changes=False, **options):
    def saving():
        each_epoch = callbacks.ModelCheckpoint(f"{job.output}/saved", save_last=True)
        return [ProgressCallback(0, allow_changes=allow_changes), each_epoch]

    script(
        job,
        loader=lambda: DataLoader(Noisy(32), 4),
        schedule=each_epoch,
        plain=True,
        unchanged=True,
        callbacks=saving,
        fitting={"ckpt_path": "last" if resume else None},
        **{"strategy": lambda: "ddp", "num_nodes": width, "max_epochs": 2} | options,
    )


def test_the_callback_stops_a_run_whose_epochs_have_changed(new_job):
    job = new_job(lambda job, nodes, **options: unchanged(job, nodes, **options))
    job.start(2, nodes=2, kill=6)

    said = job.refusal(1, nodes=1, resume=True)

    assert "steps per epoch changed from 4 to 8" in said
    assert "elastic.fit(" in said
    job.run(1, nodes=1, resume=True, allow_changes=True)


def test_the_callback_reports_on_after_a_restart_at_the_same_width(new_job):
    job = new_job(lambda job, **options: unchanged(job, 2, **options))
    job.start(2, kill=5)

    job.run(2, resume=True)

    reported = [float(each["hesrpt.io/progress"]) for each in job.notes("reports")]
    assert reported == sorted(reported)
    assert {1 / 8, 5 / 8, 1} <= set(reported) <= {step / 8 for step in range(1, 9)}


def test_the_callback_stops_ranks_that_would_each_train_alone(new_job):
    job = new_job(lambda job: unchanged(job, 1, strategy=lambda: "auto"))

    assert "each would train alone" in job.refusal(2)
