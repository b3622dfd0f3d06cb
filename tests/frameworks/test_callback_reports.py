"""The fractions that the progress callbacks report."""

import importlib
import sys
from functools import partial

import pytest
import torch

from hesrpt import progress

DATA = [{"x": torch.tensor([float(n)]), "labels": torch.tensor([2.0 * n])} for n in range(8)]


def huggingface(resume=False, **limits):
    from transformers import Trainer, TrainingArguments

    from hesrpt.callbacks.huggingface import ProgressCallback

    class Model(torch.nn.Linear):
        def forward(self, x, labels):
            return {"loss": torch.nn.functional.mse_loss(super().forward(x), labels)}

    arguments = TrainingArguments(
        "saved",
        per_device_train_batch_size=2,
        num_train_epochs=limits.get("epochs", 3),
        max_steps=limits.get("steps", -1),
        save_strategy="epoch",
        use_cpu=True,
        disable_tqdm=True,
    )
    callbacks = [ProgressCallback(interval=0)]
    trainer = Trainer(Model(1, 1), arguments, train_dataset=DATA, callbacks=callbacks)
    trainer.train(resume_from_checkpoint="saved/checkpoint-4" if resume else None)


def lightning(name, resume=False, **limits):
    library = importlib.import_module(name)

    # As in a script that has imported only this one of Lightning's two names.
    sys.modules.pop("hesrpt.callbacks.lightning", None)
    if name == "pytorch_lightning":
        sys.modules.pop("lightning.pytorch", None)
    from hesrpt.callbacks.lightning import ProgressCallback

    class Model(library.LightningModule):
        def __init__(self):
            super().__init__()
            self.line = torch.nn.Linear(1, 1)

        def training_step(self, batch):
            return torch.nn.functional.mse_loss(self.line(batch["x"]), batch["labels"])

        def configure_optimizers(self):
            return torch.optim.SGD(self.parameters(), lr=1e-3)

    saving = library.callbacks.ModelCheckpoint(
        "saved", "{step}", save_top_k=-1, enable_version_counter=False
    )
    trainer = library.Trainer(
        max_epochs=limits.get("epochs", -1),
        max_steps=limits.get("steps", -1),
        callbacks=[ProgressCallback(interval=0), saving],
        accelerator="cpu",
        logger=False,
        enable_progress_bar=False,
    )
    loader = torch.utils.data.DataLoader(DATA, batch_size=2)
    trainer.fit(Model(), loader, ckpt_path="saved/step=4.ckpt" if resume else None)


def reports_of(job, train, **options):
    progress.Reporter.report = lambda _self, fraction, **_: job.note("fractions", fraction)
    train(**options)


@pytest.mark.parametrize("library", ["huggingface", "lightning.pytorch", "pytorch_lightning"])
def test_a_callback_reports_each_step_and_carries_on_from_a_checkpoint(library, new_job):
    train = huggingface if library == "huggingface" else partial(lightning, library)
    by_steps, by_epochs = (new_job(reports_of, train=train) for _ in range(2))

    by_steps.run(1, steps=5)
    by_epochs.run(1, epochs=2).run(1, epochs=2, resume=True)

    assert by_steps.notes("fractions") == [step / 5 for step in range(1, 6)]
    assert by_epochs.notes("fractions") == [step / 8 for step in (*range(1, 9), *range(5, 9))]
