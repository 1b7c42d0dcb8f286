"""All tables of a scenario share this base class and these types of key."""

from typing import Annotated, ClassVar, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=0, lt=2**63)]
PerAxis = Field(min_length=2, max_length=3)
Vector = Annotated[list[float], Field(min_length=3, max_length=3)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    alternatives: ClassVar[tuple[tuple[str, ...], ...]] = ()
    """The keys of each set say the same thing in different ways. An override of one drops the others."""

    @model_validator(mode="after")
    def _at_most_one_alternative(self) -> Self:
        for keys in self.alternatives:
            given = [key for key in keys if getattr(self, key) is not None]
            if len(given) > 1:
                raise ValueError(f"give only one of {' and '.join(given)}")
        return self

    def _require_one(self, *keys: str) -> None:
        if all(getattr(self, key) is None for key in keys):
            raise ValueError(f"give one of {' or '.join(keys)}")
