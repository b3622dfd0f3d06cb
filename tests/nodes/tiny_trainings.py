"""Trains a tiny model under real frameworks, and prints the fractions that each run reported.

python tiny_trainings.py huggingface|lightning.pytorch|pytorch_lightning
"""

import importlib
import json
import sys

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


def lightning(resume=False, **limits):
    library = importlib.import_module(sys.argv[1])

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


def reports_of(**options):
    sent = []
    progress.Reporter.report = lambda _self, fraction, **_: sent.append(fraction)
    (huggingface if sys.argv[1] == "huggingface" else lightning)(**options)
    return sent


if __name__ == "__main__":
    runs = {
        "steps": reports_of(steps=5),
        "epochs": reports_of(epochs=2),
        "resumed": reports_of(epochs=2, resume=True),
    }
    print(json.dumps(runs))
