"""The predictor of the plain methods: the flat dual, and what training adds to it."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from dualproxy.grid.arrays import Integers
from dualproxy.grid.loads import Loads
from dualproxy.proxies.neural.architecture import DualNetwork, InputScaling, Shape
from dualproxy.proxies.neural.flat import flat_dual
from dualproxy.proxies.neural.preconditioner import Preconditioner
from dualproxy.proxies.settings import TrainingSettings
from dualproxy.relaxations.soc.relaxation import SocRelaxation
from dualproxy.relaxations.soc.variables import Variant

# The deviations, however many, are scaled to about this length so as not to drown out the total.
_DEVIATIONS_LENGTH = 6.0
# A coordinate's gain is exp(_GAIN_RATE * its parameter), with the exponent kept in this range.
_GAIN_RATE = 5.0
_GAIN_EXPONENTS = (-4.0, 3.0)


class PlainNetwork(DualNetwork):
    """One hidden layer on the trunk gives the features, and all duals are linear in them."""

    output: Tensor  # a row for each feature, and last the biases

    def __init__(
        self, relaxation: SocRelaxation, variant: Variant, shape: Shape, columns: Integers
    ) -> None:
        super().__init__(variant, shape, columns)
        self.hidden = nn.Linear(shape.width, shape.head_width)
        self.register_buffer("output", torch.zeros(shape.head_width + 1, relaxation.dual_length))
        # What training has added to `output`, until `finish` makes it a part of it.
        self.change: OutputChange | None = None

    def features(self, inputs: Tensor) -> list[Tensor]:
        hidden = nn.functional.silu(self.hidden(self.trunk_output(inputs)))
        return [nn.functional.pad(hidden, (0, 1), value=1.0)]

    def output_weights(self) -> list[Tensor]:
        return [self.output if self.change is None else self.change() + self.output]

    def duals(self, features: list[Tensor], output_weights: list[Tensor]) -> Tensor:
        return features[0] @ output_weights[0]

    @torch.no_grad()
    def finish(self) -> None:
        """The output layer becomes one matrix, and the preconditioner is dropped."""
        self.output, self.change = self.output_weights()[0].contiguous(), None


class OutputChange(nn.Module):
    """The output layer's weights, held in the preconditioner's coordinates.

    Each coordinate has a learnt gain. That of a limit which never binds shrinks, and with it the
    noise of the steps, while that of a congested line or a weak bus grows.
    """

    def __init__(self, preconditioner: Preconditioner, features: int) -> None:
        super().__init__()
        self._preconditioner = preconditioner
        self.weights = nn.Parameter(torch.zeros(preconditioner.coordinates, features))
        self.gains = nn.Parameter(torch.zeros(preconditioner.coordinates, 1))

    def forward(self) -> Tensor:
        gains = (_GAIN_RATE * self.gains).clamp(*_GAIN_EXPONENTS).exp()
        return _Preconditioned.apply(self.weights * gains, self._preconditioner).T


class _Preconditioned(torch.autograd.Function):
    """The sparse solves are SciPy's, so they run on the CPU whatever the device."""

    @staticmethod
    def forward(context: Any, coordinates: Tensor, preconditioner: Preconditioner) -> Tensor:
        context.preconditioner = preconditioner
        duals = preconditioner.apply(coordinates.detach().cpu().numpy())
        return torch.from_numpy(duals).to(coordinates.device)

    @staticmethod
    def backward(context: Any, *by_duals: Tensor) -> tuple[Tensor, None]:
        (gradients,) = by_duals
        carried = context.preconditioner.apply_transposed(gradients.contiguous().cpu().numpy())
        return torch.from_numpy(carried).to(gradients.device), None


def initial_plain_network(
    relaxation: SocRelaxation, variant: Variant, loads: Loads, settings: TrainingSettings
) -> PlainNetwork:
    """A predictor that is scaled to these training loads, and gives the flat dual at every one."""
    scaling = InputScaling.of(loads)
    inputs = len(scaling.columns)
    scaling = scaling._replace(spread=scaling.spread * np.sqrt(inputs) / _DEVIATIONS_LENGTH)
    shape = Shape(inputs, anchors=0, width=settings.width, head_width=settings.head_width)

    predictor = PlainNetwork(relaxation, variant, shape, scaling.columns)
    predictor.fill_buffers(scaling.buffers())
    predictor.output[-1] = torch.from_numpy(flat_dual(relaxation, variant))
    # In the same layout as the change, which is added to it at every step.
    predictor.output = predictor.output.T.contiguous().T
    predictor.change = OutputChange(Preconditioner(relaxation, variant), len(predictor.output))
    return predictor
