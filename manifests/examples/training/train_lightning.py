"""An ordinary Lightning script, made elastic by its one call of `elastic.fit`.

It fits a small network to a made-up function, so it needs no download and no GPU.

    hesrpt submit waves --image examples:1 --torchrun --checkpoints CLAIM \\
      -- train_lightning.py --output /checkpoints/waves
"""

import argparse

import lightning
import torch
from torch import nn
from torch.utils.data import DataLoader, TensorDataset

from hesrpt import elastic


def waves(count):
    inputs = torch.randn(count, 8)
    return TensorDataset(inputs, inputs.sin().sum(dim=1, keepdim=True))


class Regression(lightning.LightningModule):
    def __init__(self):
        super().__init__()
        self.network = nn.Sequential(
            nn.Linear(8, 32, bias=False),
            nn.BatchNorm1d(32),
            nn.Tanh(),
            nn.Dropout(0.1),
            nn.Linear(32, 1),
        )

    def training_step(self, batch):
        return self.loss_of(batch, "train_loss")

    def validation_step(self, batch):
        self.loss_of(batch, "val_loss")

    def loss_of(self, batch, name):
        inputs, targets = batch
        loss = nn.functional.mse_loss(self.network(inputs), targets)
        self.log(name, loss, on_epoch=True, sync_dist=True)
        return loss

    def configure_optimizers(self):
        optimizer = torch.optim.AdamW(self.parameters())
        warm_up_and_decay = torch.optim.lr_scheduler.OneCycleLR(
            optimizer, max_lr=0.01, total_steps=self.trainer.estimated_stepping_batches
        )
        return [optimizer], [{"scheduler": warm_up_and_decay, "interval": "step"}]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--output", required=True, help="on storage that all replicas share")
    parser.add_argument("--epochs", type=int, default=4)
    args = parser.parse_args()

    lightning.seed_everything(0)
    model = Regression()
    training = DataLoader(waves(1000), batch_size=8, shuffle=True)
    validation = DataLoader(waves(96), batch_size=8)
    trainer = lightning.Trainer(
        default_root_dir=args.output,
        max_epochs=args.epochs,
        enable_checkpointing=False,
        enable_progress_bar=False,
        logger=False,
    )

    # In place of trainer.fit(model, training, validation).
    elastic.fit(trainer, model, training, validation, global_batch=32)

    trainer.save_checkpoint(f"{args.output}/final.ckpt")


if __name__ == "__main__":
    main()
