"""Times the steps of each framework, with hesrpt.elastic and without, in the frameworks' Python."""

import tempfile
import time
from itertools import pairwise, product
from statistics import median

import lightning
import torch
import transformers
from torch import nn
from torch.optim.optimizer import register_optimizer_step_post_hook
from torch.utils.data import DataLoader

from hesrpt import elastic
from hesrpt.elastic.votes import QUICK_STEPS
from tests.frameworks.ranks import Job

RANKS, MICRO_BATCH, STEPS, ROUNDS, STEP_SECONDS = 2, 8, QUICK_STEPS + 16, 9, 0.1


class Network(nn.Module):
    """It has 32 tensors of weights, and waits where a real model would wait for its GPU."""

    def __init__(self) -> None:
        super().__init__()
        self.layers = nn.Sequential(*(nn.Linear(32, 32) for _ in range(16)))
        self.seconds = 0.0

    def forward(self, x: torch.Tensor) -> dict[str, torch.Tensor]:
        time.sleep(self.seconds)
        return {"loss": self.layers(x).square().mean()}


class Module(lightning.LightningModule):
    def __init__(self, network: Network) -> None:
        super().__init__()
        self.network = network

    def training_step(self, batch: dict[str, torch.Tensor]) -> torch.Tensor:
        loss = self.network(**batch)["loss"]
        self.log("loss", loss)
        return loss

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.AdamW(self.parameters())


def plain_pytorch(job: Job, network: Network, data: list, each: int, batch: int | None) -> None:
    torch.distributed.init_process_group("gloo")
    model = nn.parallel.DistributedDataParallel(network)
    optimizer = torch.optim.AdamW(model.parameters())
    loader = DataLoader(data, MICRO_BATCH)
    if batch:
        loop = elastic.Loop(model, loader, global_batch=batch, steps=STEPS, checkpoints=job.output)
        for step in loop.steps(optimizer=optimizer):
            optimizer.zero_grad()
            for inputs in step:
                step.backward(model(**inputs)["loss"])
            optimizer.step()
        return
    micro_batches = iter(loader)
    for _ in range(STEPS):
        optimizer.zero_grad()
        with model.no_sync():
            for _ in range(each - 1):
                model(**next(micro_batches))["loss"].backward()
        model(**next(micro_batches))["loss"].backward()
        optimizer.step()


def hugging_face(job: Job, network: Network, data: list, each: int, batch: int | None) -> None:
    arguments = transformers.TrainingArguments(
        job.output,
        per_device_train_batch_size=MICRO_BATCH,
        gradient_accumulation_steps=each,
        max_steps=STEPS,
        use_cpu=True,
    )
    trainer = transformers.Trainer(network, arguments, train_dataset=data)
    elastic.train(trainer, global_batch=batch) if batch else trainer.train()


def with_lightning(job: Job, network: Network, data: list, each: int, batch: int | None) -> None:
    trainer = lightning.Trainer(
        default_root_dir=job.output,
        strategy="ddp",
        devices=1,
        num_nodes=RANKS,
        accelerator="cpu",
        max_steps=STEPS,
        accumulate_grad_batches=each,
        enable_progress_bar=False,
    )
    model, loader = Module(network), DataLoader(data, MICRO_BATCH)
    elastic.fit(trainer, model, loader, global_batch=batch) if batch else trainer.fit(model, loader)


def timed(job: Job, train, each: int, is_elastic: bool) -> None:
    batch, ends, network = RANKS * each * MICRO_BATCH, [], Network()

    def note_step(*_: object) -> None:
        ends.append(time.perf_counter())
        # The first steps after a start are not typical, and are hurried through.
        network.seconds = STEP_SECONDS / each * (len(ends) > QUICK_STEPS)

    register_optimizer_step_post_hook(note_step)
    data = [{"x": torch.ones(32)}] * (batch * STEPS)
    train(job, network, data, each, batch if is_elastic else None)
    job.note("seconds", [after - before for before, after in pairwise(ends[QUICK_STEPS:])])


def main() -> None:
    trainings = {
        "PyTorch": plain_pytorch,
        "Hugging Face": hugging_face,
        "Lightning": with_lightning,
    }
    print(
        "| | Micro-batches on each rank | Without, ms | With, ms | Ratio |\n|---|---|---|---|---|"
    )
    for (name, train), each in product(trainings.items(), (1, 4)):
        seconds: dict[bool, list[float]] = {False: [], True: []}
        for _, is_elastic in product(range(ROUNDS), seconds):
            with tempfile.TemporaryDirectory() as folder:
                job = Job(folder, timed, train=train, each=each, is_elastic=is_elastic).run(RANKS)
                seconds[is_elastic] += job.notes("seconds")[0]
        bare, helped = (1000 * median(times) for times in seconds.values())
        print(f"| {name} | {each} | {bare:.1f} | {helped:.1f} | {helped / bare:.3f} |", flush=True)


if __name__ == "__main__":
    main()
