"""A data-parallel training that can be resized at any moment, and ends with the same weights.

torchrun starts it afresh on every replica at each resize. The five numbered comments are what any
script must do to survive that.
"""

import argparse
import os
import time
from datetime import timedelta
from pathlib import Path

import torch
import torch.distributed as dist
from torch.nn.parallel import DistributedDataParallel

from hesrpt.progress import report

BATCH = 48


def batch_of(step):
    """2. The data of a step depends on the step alone, and not on who is there to share it."""
    inputs = torch.randn(BATCH, 8, generator=torch.Generator().manual_seed(step))
    return inputs, inputs.sin().sum(dim=1, keepdim=True)


def save(state, path):
    """3. Write and then rename, so that being killed halfway leaves the last checkpoint whole."""
    draft = path.with_suffix(".draft")
    torch.save(state, draft)
    draft.replace(path)


def train(folder, steps, step_seconds):
    rank, workers = dist.get_rank(), dist.get_world_size()
    torch.manual_seed(0)
    model = torch.nn.Sequential(torch.nn.Linear(8, 32), torch.nn.Tanh(), torch.nn.Linear(32, 1))
    optimizer = torch.optim.SGD(model.parameters(), lr=0.01, momentum=0.9)

    # 1. Begin from the last checkpoint, if there is one.
    checkpoint, done = folder / "checkpoint.pt", 0
    if checkpoint.exists():
        state = torch.load(checkpoint)
        model.load_state_dict(state["model"])
        optimizer.load_state_dict(state["optimizer"])
        done = state["step"]
    parallel = DistributedDataParallel(model)

    for step in range(done + 1, steps + 1):
        inputs, targets = (each[rank::workers] for each in batch_of(step))
        # DDP averages the workers' gradients, so this gives the whole batch's for any number.
        loss = (parallel(inputs) - targets).square().sum() * workers / BATCH
        time.sleep(step_seconds * len(inputs) / BATCH)  # Stands in for a real model's GPU time.
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        if rank == 0:
            state = {"model": model.state_dict(), "optimizer": optimizer.state_dict()}
            save(state | {"step": step}, checkpoint)
            print(f"step {step} of {steps} on {workers} replicas, loss {loss.item():.4f}")
            # 4. Report from one worker. After 1 it is left alone, to save its result.
            report(step / steps, interval=5)

    if rank == 0:
        save(model.state_dict(), folder / "weights.pt")
    # 5. Nobody exits before the result is safe.
    dist.barrier()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--steps", type=int, default=300)
    parser.add_argument("--step-seconds", type=float, default=1.0, help="on one replica")
    args = parser.parse_args()
    folder = Path("/checkpoints", os.environ["HESRPT_JOB"])
    folder.mkdir(exist_ok=True)
    # A node that dies closes no connection, so the others wait for this long before they restart.
    dist.init_process_group("gloo", timeout=timedelta(seconds=30))
    train(folder, args.steps, args.step_seconds)
    dist.destroy_process_group()


if __name__ == "__main__":
    main()
