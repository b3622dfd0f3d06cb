"""A training in plain PyTorch that can be resized at any moment, and ends with the same weights.

torchrun starts it afresh on every replica at each resize. `elastic.Loop` deals each step's samples
among the replicas, saves when one is told to stop, resumes from there, and reports the progress.
"""

import argparse
import os
import time
from pathlib import Path

import torch
from torch.utils.data import DataLoader, TensorDataset

from hesrpt import elastic

BATCH, MICRO_BATCH = 48, 4


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--steps", type=int, default=300)
    parser.add_argument("--step-seconds", type=float, default=1.0, help="on one replica")
    args = parser.parse_args()
    folder = Path("/checkpoints", os.environ["HESRPT_JOB"])

    torch.manual_seed(0)  # Every start must make the same data.
    points = torch.randn(4800, 8)
    data = TensorDataset(points, points.sin().sum(dim=1, keepdim=True))
    loader = DataLoader(data, batch_size=MICRO_BATCH, shuffle=True)
    model = torch.nn.Sequential(torch.nn.Linear(8, 32), torch.nn.Tanh(), torch.nn.Linear(32, 1))
    optimizer = torch.optim.SGD(model.parameters(), lr=0.01, momentum=0.9)

    loop = elastic.Loop(model, loader, global_batch=BATCH, steps=args.steps, checkpoints=folder)
    for step in loop.steps(optimizer=optimizer):
        optimizer.zero_grad()
        for inputs, targets in step:
            step.backward(torch.nn.functional.mse_loss(model(inputs), targets))
            time.sleep(args.step_seconds * MICRO_BATCH / BATCH)  # Stands in for a GPU's time.
        optimizer.step()
        if loop.rank == 0:
            where = f"step {step.number} of {loop.total_steps} on {loop.world_size} replicas"
            print(f"{where}, loss {step.loss:.4f}")

    if loop.rank == 0:
        torch.save(model.state_dict(), folder / "weights.pt")


if __name__ == "__main__":
    main()
