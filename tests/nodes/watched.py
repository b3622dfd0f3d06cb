"""Runs an example script as it is, notes what it trains on, and slows it where a test asks.

python watched.py FOLDER SCRIPT ARGUMENT...

Files in FOLDER steer it. While `slow` exists its micro-batches are slow, while `slow-evaluation`
exists its evaluations are, and while `stuck-save` exists a save stops halfway. It writes `reached`
when it comes to either of the last two.
"""

import os
import runpy
import sys
import time
import zlib
from pathlib import Path

import torch
from torch.optim.optimizer import register_optimizer_step_post_hook

FOLDER = Path(sys.argv[1])
real_save = torch.save


def before_layer(layer, inputs):
    is_first = isinstance(layer, torch.nn.Embedding) or getattr(layer, "in_features", 0) == 8
    if is_first and layer.training:
        with (FOLDER / f"seen-{os.uname().nodename}").open("a") as seen:
            seen.write("".join(f"{zlib.crc32(row.numpy().tobytes())}\n" for row in inputs[0]))
        time.sleep(0.4 * (FOLDER / "slow").exists())
    elif is_first and (FOLDER / "slow-evaluation").exists():
        (FOLDER / "reached").touch()
        time.sleep(3)


def after_step(optimizer, *_):
    if os.environ["RANK"] == "0":
        step = int(next(iter(optimizer.state.values()))["step"])
        print(f"step {step} of 0 on {os.environ['WORLD_SIZE']} replicas", flush=True)


def save(value, file, *args, **kwargs):
    real_save(value, file, *args, **kwargs)
    if (FOLDER / "stuck-save").exists():
        os.truncate(file, Path(file).stat().st_size // 2)
        (FOLDER / "reached").touch()
        time.sleep(3600)


torch.save = save
torch.nn.modules.module.register_module_forward_pre_hook(before_layer)
register_optimizer_step_post_hook(after_step)
sys.argv = sys.argv[2:]
runpy.run_path(sys.argv[0], run_name="__main__")
