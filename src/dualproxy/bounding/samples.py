"""The instances that a proxy learns from."""

import numpy as np

from dualproxy.files.study import Study
from dualproxy.grid.instances import Instances


def random_sample(study: Study, size: int, seed: int) -> Instances:
    """Up to `size` instances, from all of the study and in random order."""
    random = np.random.default_rng(seed)
    chosen = random.permutation(len(study)) < size
    parts, done = [], 0
    for batch in study.instances():
        parts.append(batch[chosen[done : done + len(batch)]])
        done += len(batch)
    return Instances.concatenate(parts)[random.permutation(chosen.sum())]
