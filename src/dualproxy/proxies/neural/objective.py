"""The dual objective as a differentiable function of duals, by the fastest path on a device."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from dualproxy.grid.loads import Loads
from dualproxy.relaxations.soc.completion import Completion
from dualproxy.relaxations.soc.kernel import values_and_gradients
from dualproxy.relaxations.soc.relaxation import SocRelaxation
from dualproxy.relaxations.soc.variables import Variant

Objective = Callable[[Tensor, Loads], Tensor]


def dual_objective(
    relaxation: SocRelaxation, variant: Variant, device: torch.device, kernel: bool = True
) -> Objective:
    if kernel and device.type == "cpu":
        return lambda duals, loads: _Fused.apply(duals, relaxation, variant, loads)
    completion = Completion(relaxation, variant)
    return lambda duals, loads: completion.value(
        duals, duals.new_tensor(loads.pd), duals.new_tensor(loads.qd)
    )


class _Fused(torch.autograd.Function):
    @staticmethod
    def forward(
        context: Any, duals: Tensor, relaxation: SocRelaxation, variant: Variant, loads: Loads
    ) -> Tensor:
        values, gradients = values_and_gradients(
            relaxation, variant, duals.detach().numpy(), loads, torch.get_num_threads()
        )
        context.save_for_backward(torch.from_numpy(gradients))
        return torch.from_numpy(values).to(duals.dtype)

    @staticmethod
    def backward(context: Any, *by_value: Tensor) -> tuple[Tensor, None, None, None]:
        return context.saved_tensors[0] * by_value[0][:, None], None, None, None
