"""The settings of both kinds of proxy. The workflow's config holds them as they are."""

from pydantic import BaseModel, ConfigDict, Field


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class StartSettings(Settings):
    loads: int = Field(16, ge=0, description="Loads whose dual is climbed first; 0 starts flat.")
    precision: float = Field(1e-4, gt=0, le=1e-2, description="Relative gap to climb to.")


class TrainingSettings(Settings):
    steps: int = Field(1000, ge=1)
    batch_size: int = Field(32, ge=1)
    learning_rate: float = Field(2e-3, gt=0, description="Peak of the one-cycle schedule.")
    width: int = Field(128, ge=1, description="Of each of the trunk's two layers.")
    head_width: int = Field(16, ge=1, description="Of each sub-network's hidden layer.")
    output_scale: float = Field(1e-2, ge=0, description="Multiplies every sub-network's scale.")
    kernel: bool = Field(True, description="Use the compiled completion on the CPU.")
    seed: int = Field(0, ge=0)
    checkpoint_every: int = Field(250, ge=1, description="Steps between validations.")
    device: str = Field("auto", pattern=r"^(auto|cpu|cuda(:\d+)?)$")


class BankSettings(Settings):
    solves: int = Field(256, ge=1)
    blend: int = Field(0, ge=0, description="Runners-up tried as blends with the best plane.")
