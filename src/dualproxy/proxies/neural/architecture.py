"""What both kinds of neural network share: loads in, independent duals out.

A `network` is always a grid here, and a neural network is a `predictor`. The names of a
predictor's parameters and buffers are also those of its stored arrays, so they must not change.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from dualproxy.grid.arrays import Floats, Integers
from dualproxy.grid.loads import Loads
from dualproxy.relaxations.soc.variables import Variant

# Standard deviations beyond which a load tells the predictor nothing new. Outputs stay finite.
_INPUT_RANGE = 30.0
_LOADS_TO_SCALE_BY = 4096


class Shape(NamedTuple):
    """With the relaxation and the method, all that fixes the size of every tensor."""

    inputs: int
    anchors: int  # the starting duals of a warm start
    width: int
    head_width: int


class InputScaling(NamedTuple):
    """Splits loads into their total and each one's deviation from its share of that total."""

    columns: Integers  # the places, in pd and then qd, of the loads that vary
    mean: Floats  # of every load, in MW and MVAr
    total_spread: float
    trend: Floats  # how far each input moves when the total moves by its spread
    spread: Floats  # of what the trend leaves

    @classmethod
    def of(cls, loads: Loads) -> "InputScaling":
        sample = np.hstack([loads.pd[:_LOADS_TO_SCALE_BY], loads.qd[:_LOADS_TO_SCALE_BY]])
        mean = sample.mean(axis=0)
        varies = np.ptp(sample, axis=0) > 0
        columns = np.flatnonzero(varies) if varies.any() else np.arange(1)
        centred = (sample - mean)[:, columns]

        total_spread = centred.sum(axis=1).std() or 1.0
        total = centred.sum(axis=1) / total_spread
        trend = total @ centred / len(sample)
        deviations = centred - np.outer(total, trend)
        # The floor is for loads that follow the total exactly.
        spread = deviations.std(axis=0) + 1e-3 * centred.std(axis=0) + 1e-9
        return cls(columns, mean, total_spread, trend, spread)

    def buffers(self) -> dict[str, Any]:
        return {
            "mean": self.mean[self.columns],
            "total_spread": [self.total_spread],
            "trend": self.trend,
            "spread": self.spread,
        }


class DualNetwork(nn.Module, ABC):
    """A trunk of two layers, then a few features for each load, then a linear output layer."""

    mean: Tensor
    total_spread: Tensor
    trend: Tensor
    spread: Tensor

    def __init__(self, variant: Variant, shape: Shape, columns: Integers) -> None:
        """`columns` are the places, in pd and then qd, of the loads that it looks at."""
        super().__init__()
        self.variant, self.shape, self.columns = variant, shape, columns
        self.from_total = nn.Linear(1, shape.width)
        self.from_deviations = nn.Linear(shape.inputs, shape.width, bias=False)
        self.trunk = nn.Sequential(nn.SiLU(), nn.Linear(shape.width, shape.width), nn.SiLU())
        self.register_buffer("total_spread", torch.zeros(1))
        for name in ("mean", "trend", "spread"):
            self.register_buffer(name, torch.zeros(shape.inputs))

    def fill_buffers(self, values: Mapping[str, Any]) -> None:
        for name, array in values.items():
            self.get_buffer(name).copy_(torch.tensor(np.array(array)))

    def inputs(self, loads: Loads) -> Tensor:
        """The loads that vary in training, less their means, on the predictor's device."""
        columns = self.columns
        buses = loads.pd.shape[1]
        split = np.searchsorted(columns, buses)
        chosen = np.empty((len(loads), len(columns)), np.float32)
        with np.errstate(over="ignore"):
            chosen[:, :split] = loads.pd.take(columns[:split], axis=1)
            chosen[:, split:] = loads.qd.take(columns[split:] - buses, axis=1)
        return torch.from_numpy(chosen).to(self.mean.device).sub_(self.mean).clamp_(-1e9, 1e9)

    def trunk_output(self, inputs: Tensor) -> Tensor:
        total = inputs.sum(1, keepdim=True) / self.total_spread
        deviations = torch.addcmul(inputs, total, self.trend, value=-1).div_(self.spread)
        return self.trunk(
            self.from_total(total.clamp(-_INPUT_RANGE, _INPUT_RANGE))
            + self.from_deviations(deviations.clamp_(-_INPUT_RANGE, _INPUT_RANGE))
        )

    @abstractmethod
    def features(self, inputs: Tensor) -> list[Tensor]:
        """All that `duals` needs to know of the loads. Each tensor has a row for each load."""

    @abstractmethod
    def output_weights(self) -> list[Tensor]:
        """The matrices from features to duals, which are the same for every load."""

    @abstractmethod
    def duals(self, features: list[Tensor], output_weights: list[Tensor]) -> Tensor:
        """The output layer. It is apart so that duals can be made a few rows at a time."""

    @abstractmethod
    def finish(self) -> None:
        """Work out the output weights for good. After this it is neither trained nor moved."""

    def forward(self, inputs: Tensor) -> Tensor:
        return self.duals(self.features(inputs), self.output_weights())
