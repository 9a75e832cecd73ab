"""Model 3 for linear costs, row by row as the paper prints it. It uses only the Network."""

import cmath
import math
from collections import defaultdict

import clarabel
import numpy as np
from scipy import sparse

FLOWS = ("pf", "qf", "pt", "qt")


def gammas(network, e):
    """Each flow's coefficients of w, wr and wi, read off Model 1 at three unit vectors."""
    y = 1 / complex(network.r[e], network.x[e])
    shunt = 0.5j * network.charging[e]
    tap = cmath.rect(network.tap[e], network.shift[e])

    def flows(w, product):
        forward = (y + shunt).conjugate() * w / abs(tap) ** 2 - y.conjugate() * product / tap
        reverse = (
            y + shunt
        ).conjugate() * w - y.conjugate() * product.conjugate() / tap.conjugate()
        return forward.real, forward.imag, reverse.real, reverse.imag

    return dict(
        zip(FLOWS, zip(flows(1, 0j), flows(0, 1 + 0j), flows(0, 1j), strict=True), strict=True)
    )


class Model3:
    """Expressions are dictionaries from (name, index) to a coefficient; key 1 is the constant."""

    def __init__(self, network, cones="branch"):
        n = network
        self.objective = {1: n.cost_intercept[:, 0].sum()}
        self.zero = defaultdict(lambda: defaultdict(float))
        self.nonnegative, self.cones = [], []

        for i in range(n.buses):
            self.objective["lambda_p", i] = n.pd[i] / n.base_mva
            self.objective["lambda_q", i] = n.qd[i] / n.base_mva
            self.zero["w", i] |= {("lambda_p", i): -n.gs[i], ("lambda_q", i): n.bs[i]}
            self._limits("w", i, n.vmin[i] ** 2, n.vmax[i] ** 2)
        for g, i in enumerate(n.gen_bus):
            self.zero["pg", g] |= {("lambda_p", i): 1, 1: -n.cost_slope[g, 0]}
            self.zero["qg", g] |= {("lambda_q", i): 1}
            self._limits("pg", g, n.pmin[g], n.pmax[g])
            self._limits("qg", g, n.qmin[g], n.qmax[g])

        pairs = []
        for e, (i, j) in enumerate(zip(n.from_bus, n.to_bus, strict=True)):
            if cones == "branch" or not {(i, j), (j, i)} & set(pairs):
                pairs.append((i, j))
            c = len(pairs) - 1 if cones == "branch" else [set(pair) for pair in pairs].index({i, j})
            self._branch(n, e, c, 1 if pairs[c] == (i, j) else -1)
        half = math.sqrt(0.5)
        for c, (i, j) in enumerate(pairs):
            f, t, re, im = ((f"omega_{part}", c) for part in ("f", "t", "re", "im"))
            self.zero["w", i][f] = self.zero["w", j][t] = half
            self.zero["wr", c][re] = self.zero["wi", c][im] = 1
            self.cones.append([{f: half, t: half}, {f: half, t: -half}, {re: 1}, {im: 1}])

    def _limits(self, name, index, low, high):
        lower, upper = (f"mu_{name}_min", index), (f"mu_{name}_max", index)
        self.zero[name, index] |= {lower: 1, upper: -1}
        self.objective |= {lower: low, upper: -high}
        self.nonnegative += [{lower: 1}, {upper: 1}]

    def _branch(self, n, e, c, sign):
        for flow, (by_w, by_wr, by_wi) in gammas(n, e).items():
            bus = n.from_bus[e] if flow[1] == "f" else n.to_bus[e]
            ohm = (f"lambda_{flow}", e)
            self.zero[flow, e] |= {(f"lambda_{flow[0]}", bus): -1, ohm: -1, (f"nu_{flow}", e): 1}
            self.zero["w", bus][ohm] = by_w
            self.zero["wr", c][ohm] = by_wr
            self.zero["wi", c][ohm] = sign * by_wi
        for end in "ft":
            self.cones.append([{(f"nu_{part}{end}", e): 1} for part in "spq"])
            if math.isinf(n.rate[e]):
                self.zero[f"no rate {end}", e][f"nu_s{end}", e] = 1
            else:
                self.objective[f"nu_s{end}", e] = -n.rate[e]
        for side, limit, direction in (("min", n.angle_min[e], 1), ("max", n.angle_max[e], -1)):
            mu = (f"mu_angle_{side}", e)
            self.nonnegative.append({mu: 1})
            if abs(limit) < math.pi / 2 and n.angle_max[e] - n.angle_min[e] < math.pi:
                self.zero["wr", c][mu] = -direction * math.tan(limit)
                self.zero["wi", c][mu] = direction * sign
            else:
                self.zero[f"no angle {side}", e][mu] = 1

    def value(self, dual):
        return evaluate(self.objective, dual)

    def worst_violation(self, dual):
        """Relative to the largest dual."""
        violations = [abs(evaluate(row, dual)) for row in self.zero.values()]
        violations += [-evaluate(row, dual) for row in self.nonnegative]
        for cone in self.cones:
            head, *tail = (evaluate(row, dual) for row in cone)
            violations.append(math.hypot(*tail) - head)
        return max(violations) / max(np.abs(values).max() for values in dual)

    def maximum(self, also_zero=()):
        """By the Python package of Clarabel, not by our solvers."""
        zero = [*self.zero.values(), *also_zero]
        rows = [*zero, *self.nonnegative, *(row for cone in self.cones for row in cone)]
        keys = list(dict.fromkeys(key for row in rows for key in row if key != 1))
        matrix = np.array([[row.get(key, 0) for key in keys] for row in rows])
        cones = [clarabel.ZeroConeT(len(zero)), clarabel.NonnegativeConeT(len(self.nonnegative))]
        cones += [clarabel.SecondOrderConeT(len(cone)) for cone in self.cones]
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        solution = clarabel.DefaultSolver(
            sparse.csc_matrix((len(keys), len(keys))),
            -np.array([self.objective.get(key, 0.0) for key in keys]),
            sparse.csc_matrix(-matrix),
            np.array([row.get(1, 0.0) for row in rows]) / 1000,
            cones,
            settings,
        ).solve()
        assert str(solution.status) in ("Solved", "AlmostSolved")
        return self.objective[1] - 1000 * solution.obj_val


def evaluate(row, dual):
    return sum(
        factor * (1 if key == 1 else getattr(dual, key[0])[key[1]]) for key, factor in row.items()
    )
