"""Data and a model that have all that could tell one width from another."""

import random

import numpy as np
import torch
from torch import nn


class Noisy(torch.utils.data.Dataset):
    """It augments its samples from each of the three global generators."""

    def __init__(self, count, noise=0.1):
        self._inputs = torch.randn(count, 4, generator=torch.Generator().manual_seed(count))
        self._noise = noise

    def __len__(self):
        return len(self._inputs)

    def __getitem__(self, index):
        drawn = torch.randn(4) + random.random() + float(np.random.rand())
        inputs = self._inputs[index]
        return {"ids": index, "x": inputs + self._noise * drawn, "labels": inputs.sin().sum()}


class Stream(torch.utils.data.IterableDataset):
    def __iter__(self):
        samples = Noisy(64)
        return (samples[index] for index in range(len(samples)))


class Network(nn.Module):
    """With `plain` it has nothing that depends on how a batch is cut up, or on chance."""

    def __init__(self, job, plain=False):
        super().__init__()
        torch.manual_seed(0)
        middle = () if plain else (nn.BatchNorm1d(8), nn.Dropout(0.2))
        self.layers = nn.Sequential(
            nn.Linear(4, 8, bias=plain), *middle, nn.Tanh(), nn.Linear(8, 1)
        )
        self.seldom = None if plain else nn.Linear(4, 1)
        self._note = job.note
        self.double()  # So that rounding cannot hide a small fault.

    def forward(self, ids, x, labels):
        if self.training:
            self._note("seen", ids.tolist(), every_rank=True)
        x, labels = x.double(), labels.double()
        predicted = self.layers(x)
        if self.seldom and (ids % 9 == 0).any() and self.training:
            predicted = predicted + self.seldom(x)
        return {"loss": nn.functional.mse_loss(predicted[:, 0], labels)}
