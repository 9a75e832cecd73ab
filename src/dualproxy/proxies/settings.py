"""The settings of both kinds of proxy. The workflow's config holds them; see docs/config.md."""

from pydantic import BaseModel, ConfigDict, Field

SOLVES_AN_OUTAGE = 8


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class StartSettings(Settings):
    loads: int = Field(default=16, ge=0)
    precision: float = Field(default=1e-4, gt=0, le=1e-2)


class TrainingSettings(Settings):
    """Of one training. The defaults are the warm-started methods'."""

    steps: int = Field(default=1000, ge=1)
    batch_size: int = Field(default=32, ge=1)
    learning_rate: float = Field(default=2e-3, gt=0)
    width: int = Field(default=128, ge=1)
    head_width: int = Field(default=16, ge=1)
    output_scale: float = Field(default=1e-2, ge=0)
    kernel: bool = Field(default=True)
    seed: int = Field(default=0, ge=0)
    checkpoint_every: int = Field(default=250, ge=1)
    device: str = Field(default="auto", pattern=r"^(auto|cpu|cuda(:\d+)?)$")


class PlainSettings(Settings):
    """The plain methods' own sizes and schedule."""

    steps: int = Field(default=2000, ge=1)
    batch_size: int = Field(default=32, ge=1)
    learning_rate: float = Field(default=1e-2, gt=0)
    width: int = Field(default=64, ge=1)
    head_width: int = Field(default=15, ge=1)
    checkpoint_every: int = Field(default=250, ge=1)

    def completed_by(self, training: TrainingSettings) -> TrainingSettings:
        """These, with the seed, device and kernel that all neural methods share."""
        shared = training.model_dump(include={"seed", "device", "kernel"})
        return TrainingSettings(**self.model_dump(), **shared)


class BankSettings(Settings):
    solves: int = Field(default=256, ge=1)
    blend: int = Field(default=0, ge=0)


def solves_by_size(
    is_quick: bool, buses: int, outage_sets: int = 1, has_other_data: bool = False
) -> int:
    """A bank's default. An SDP solve gets dear with size, and a large grid's cost bends less."""
    solves = 256 if is_quick else min(256, max(8, 15_000 // buses))
    return max(solves * (4 if has_other_data else 1), SOLVES_AN_OUTAGE * outage_sets)
