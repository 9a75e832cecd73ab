"""The predictor of the warm-started methods: a blend of solved duals, and a learnt correction."""

import numpy as np
import torch
from torch import Tensor, nn

from dualproxy.grid.arrays import Floats, Integers
from dualproxy.grid.costs import typical_price
from dualproxy.grid.loads import Loads
from dualproxy.proxies.bank.planes import Planes
from dualproxy.proxies.neural.architecture import DualNetwork, InputScaling, Shape
from dualproxy.proxies.neural.flat import flat_dual
from dualproxy.proxies.settings import TrainingSettings
from dualproxy.relaxations.soc.certificate import full_dual
from dualproxy.relaxations.soc.independent import CONCAVE_VARIANT, independent_part
from dualproxy.relaxations.soc.relaxation import SocRelaxation
from dualproxy.relaxations.soc.variables import Variant

# An anchor whose plane is this share of the cost below the best starts at 1/e of its weight.
_TEMPERATURE = 1e-4


class WarmNetwork(DualNetwork):
    """A gate that blends the anchors, and a sub-network for each group of duals.

    Anchors are the starting duals: the solver's, at a few training loads.
    """

    plane_slopes: Tensor
    plane_heights: Tensor
    anchors: Tensor  # in rectangular form, whatever the variant
    anchor_norms: Tensor  # hypot(omega_re, omega_im) of each cone
    scales: Tensor

    def __init__(
        self, relaxation: SocRelaxation, variant: Variant, shape: Shape, columns: Integers
    ) -> None:
        super().__init__(variant, shape, columns)
        self._groups = relaxation.group_sizes
        self._final_weights: list[Tensor] = []
        inputs, anchors, width, head_width = shape

        # Its outputs: a bias for each anchor, the gate's sharpness, and a price for all buses.
        self.gate = nn.Linear(width, anchors + 2)
        self.hidden = nn.Linear(width, head_width * len(self._groups))
        self.heads = nn.ParameterList(torch.zeros(head_width + 1, size) for size in self._groups)
        nn.init.zeros_(self.gate.weight)
        nn.init.zeros_(self.gate.bias)

        self.register_buffer("plane_slopes", torch.zeros(inputs, anchors))
        self.register_buffer("plane_heights", torch.zeros(anchors))
        self.register_buffer("anchors", torch.zeros(anchors, relaxation.dual_length))
        self.register_buffer("anchor_norms", torch.zeros(anchors, relaxation.cone_count))
        self.register_buffer("scales", torch.zeros(relaxation.dual_length))

    def features(self, inputs: Tensor) -> list[Tensor]:
        """For each group: the anchors' weights, its hidden layer, and a 1. Last, the price."""
        shared = self.trunk_output(inputs)
        bias, sharpness, price = self.gate(shared).split([self.shape.anchors, 1, 1], 1)
        weights = self._anchor_weights(inputs, bias, sharpness)
        hidden = nn.functional.silu(self.hidden(shared)).chunk(len(self._groups), 1)
        return [torch.cat([weights, own, torch.ones_like(price)], 1) for own in hidden] + [price]

    def _anchor_weights(self, inputs: Tensor, bias: Tensor, sharpness: Tensor) -> Tensor:
        """A softmax of the bound that each anchor gives at the load, as the gate adjusts it."""
        heights = torch.addmm(self.plane_heights, inputs, self.plane_slopes)
        below_best = (heights - heights.amax(1, keepdim=True)).clamp(min=-1e6)
        logits = below_best * sharpness.clamp(-20, 20).exp() + bias
        # The floor keeps subnormal weights, which are very slow, out of the output layer.
        return (logits - logits.amax(1, keepdim=True)).clamp(min=-30).softmax(1)

    def output_weights(self) -> list[Tensor]:
        if self._final_weights:
            return self._final_weights
        anchors, scales = self.anchors.split(self._groups, 1), self.scales.split(self._groups)
        parts = zip(anchors, self.heads, scales, strict=True)
        return [torch.cat([anchor, head * scale]) for anchor, head, scale in parts]

    @torch.no_grad()
    def finish(self) -> None:
        self._final_weights = self.output_weights()

    def duals(self, features: list[Tensor], output_weights: list[Tensor]) -> Tensor:
        if not torch.is_grad_enabled():
            return self._duals_in_place(features, output_weights)
        *of_linear_groups, of_tilts, price = features
        active, *others = (
            own @ matrix for own, matrix in zip(of_linear_groups, output_weights[:-1], strict=True)
        )
        active = active + price * self.scales[: self._groups[0]]
        return torch.cat([active, *others, self._tilts(of_tilts, output_weights[-1])], 1)

    def _duals_in_place(self, features: list[Tensor], output_weights: list[Tensor]) -> Tensor:
        """The same duals without a copy, which saves a sixth of a large grid's bound."""
        *of_linear_groups, of_tilts, price = features
        duals = price.new_empty(len(price), sum(self._groups))
        *groups, tilts = duals.split(self._groups, 1)
        for own, matrix, group in zip(of_linear_groups, output_weights[:-1], groups, strict=True):
            torch.mm(own, matrix, out=group)
        groups[0].add_(price * self.scales[: self._groups[0]])
        tilts.copy_(self._tilts(of_tilts, output_weights[-1]))
        return duals

    def _tilts(self, features: Tensor, matrix: Tensor) -> Tensor:
        count = self.shape.anchors
        weights, hidden = features[:, :count], features[:, count:]
        blend = weights @ matrix[:count]
        if self.variant.polar:  # the anchors' omegas are blended first, and then give the angle
            blend = blend / (weights @ self.anchor_norms)
        return blend.addmm(hidden, matrix[count:])


def initial_warm_network(
    relaxation: SocRelaxation,
    variant: Variant,
    anchors: Floats,
    loads: Loads,
    settings: TrainingSettings,
) -> WarmNetwork:
    """A predictor that is scaled to these training loads, and starts as the best of its anchors.

    `anchors` are nu-rect duals. With none, the flat dual is the only one.
    """
    anchors = anchors if len(anchors) else flat_dual(relaxation, CONCAVE_VARIANT)[None]
    scaling = InputScaling.of(loads)
    shape = Shape(len(scaling.columns), len(anchors), settings.width, settings.head_width)
    duals = full_dual(relaxation, CONCAVE_VARIANT, anchors)
    rectangular = independent_part(duals, variant._replace(polar=False))
    rectangular[np.abs(rectangular) < 1e-20] = 0  # or products would be subnormal, and slow

    predictor = WarmNetwork(relaxation, variant, shape, scaling.columns)
    predictor.fill_buffers(
        {
            **scaling.buffers(),
            **_gate_planes(relaxation, anchors, scaling),
            "anchors": rectangular,
            "anchor_norms": np.hypot(duals.omega_re, duals.omega_im) + 1e-9,
            "scales": settings.output_scale * _output_scales(relaxation, variant),
        }
    )
    return predictor


def _gate_planes(
    relaxation: SocRelaxation, anchors: Floats, scaling: InputScaling
) -> dict[str, Floats]:
    """Each anchor's bound as an affine function of the inputs, in units of the temperature."""
    planes = Planes(relaxation, anchors)
    slopes = planes.slopes / relaxation.network.base_mva
    heights = planes.constants + slopes @ scaling.mean
    unit = _TEMPERATURE * max(abs(heights.max()), 1.0)
    return {
        "plane_slopes": slopes.T[scaling.columns] / unit,
        "plane_heights": (heights - heights.max()) / unit,
    }


def _output_scales(relaxation: SocRelaxation, variant: Variant) -> Floats:
    """How far each dual moves for a unit of its sub-network's output."""
    network = relaxation.network
    price = typical_price(network)
    admittance = 1 / np.hypot(network.r, network.x)
    # A large admittance magnifies an error in a cone's angle.
    cone_admittance = np.bincount(relaxation.cone, admittance)
    tilt = np.minimum(0.01, 0.1 / cone_admittance) if variant.polar else 0.01 * price
    active_flow = 0.01 if variant.nu else 0.1
    flows = np.repeat([active_flow, 0.01] * 2, network.branches)
    groups = (0.1 * price, 0.01 * price, flows * price, 0.01 * price, tilt)
    sizes = relaxation.group_sizes
    return np.concatenate([np.broadcast_to(*group) for group in zip(groups, sizes, strict=True)])
