"""The tables of a scenario, and each one's keys."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BaseModel, ConfigDict, Discriminator, Field, Tag, model_validator

SI_GRAVITY = 6.6743e-11
MAX_GHOST_RINGS = 64
MAX_IMAGES = 20_000
MAX_ROOT_BOXES = 2**20

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=0, lt=2**63)]
PerAxis = Field(min_length=2, max_length=3)
Vector = Annotated[list[float], Field(min_length=3, max_length=3)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    alternatives: ClassVar[tuple[tuple[str, ...], ...]] = ()
    """Sets of keys that say the same thing in different ways. An override of one drops the others."""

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


class Physics(Section):
    G: NonNegative = SI_GRAVITY
    omega: Positive | None = None
    omega_z: NonNegative | None = None


class BoxSection(Section):
    boundary: Literal["shear", "periodic", "open", "none"] | None = None
    size: Annotated[list[Positive], PerAxis] | None = None
    root_boxes: Annotated[list[Annotated[int, Field(ge=1, le=MAX_ROOT_BOXES)]], PerAxis] | None = None
    ghost_boxes: Annotated[list[Annotated[int, Field(ge=0, le=MAX_GHOST_RINGS)]], PerAxis] | None = None
    shear_offset: float | None = None
    inflow: bool = False


class Table(Section):
    file: str | None = None
    columns: list[str] | None = None
    decimal: Literal[".", ","] | None = None


class Spheres(Section):
    """The sizes and masses of generated particles."""

    alternatives: ClassVar[tuple[tuple[str, ...], ...]] = (("density", "mass"),)

    radius: Positive | Annotated[list[Positive], Field(min_length=2, max_length=2)]
    size_exponent: Annotated[float, Field(ge=-20, le=20)] = 3.0
    density: NonNegative | None = None
    mass: NonNegative | None = None

    @property
    def radii(self) -> tuple[float, float]:
        smallest, largest = self.radius if isinstance(self.radius, list) else (self.radius, self.radius)
        return smallest, largest

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        if self.radii[0] > self.radii[1]:
            raise ValueError("radius must be [smallest, largest]")
        if self.mass is not None and self.radii[0] < self.radii[1]:
            raise ValueError("mass is for particles of one size: with a range of radii, give density")
        return self


class RingPatch(Spheres):
    alternatives: ClassVar[tuple[tuple[str, ...], ...]] = (
        ("density", "mass", "hill_ratio"),
        ("surface_density", "optical_depth"),
    )

    generator: Literal["ring_patch"]
    hill_ratio: Positive | None = None
    surface_density: NonNegative | None = None
    optical_depth: Annotated[float, Field(ge=0, le=100)] | None = None
    velocity_dispersion: NonNegative | None = None
    scale_height: NonNegative | None = None

    @model_validator(mode="after")
    def _check_amount(self) -> Self:
        for keys in self.alternatives:
            self._require_one(*keys)
        if self.surface_density is not None and not (self.density or self.mass or self.hill_ratio):
            raise ValueError("massless particles have no surface_density: give optical_depth")
        return self


class Gas(Spheres):
    generator: Literal["gas"]
    packing_fraction: Annotated[float, Field(ge=0, le=0.74)]
    temperature: NonNegative = 1.0

    @model_validator(mode="after")
    def _check_mass(self) -> Self:
        if not (self.density or self.mass):
            raise ValueError("give a density or a mass above 0")
        return self


GENERATORS: dict[str, type[Section]] = {"ring_patch": RingPatch, "gas": Gas}


def _kind_of_particles(value: Any) -> str:
    name = value.get("generator") if isinstance(value, dict) else getattr(value, "generator", None)
    return "<table>" if name is None else f"<{name}>"


ParticlesSection = Annotated[
    Annotated[Table, Tag("<table>")] | Annotated[RingPatch, Tag("<ring_patch>")] | Annotated[Gas, Tag("<gas>")],
    Discriminator(_kind_of_particles),
]


class Moonlet(Section):
    alternatives: ClassVar[tuple[tuple[str, ...], ...]] = (("density", "mass"),)

    radius: Positive
    density: Positive | None = None
    mass: Positive | None = None
    fixed: bool = False

    @model_validator(mode="after")
    def _check_mass(self) -> Self:
        self._require_one("density", "mass")
        return self


class Time(Section):
    alternatives: ClassVar[tuple[tuple[str, ...], ...]] = (
        ("steps_per_orbit", "dt"),
        ("orbits", "steps", "end"),
    )

    integrator: Literal["sei", "leapfrog"] | None = None
    steps_per_orbit: Positive | None = None
    dt: Positive | None = None
    orbits: NonNegative | None = None
    steps: Count | None = None
    end: NonNegative | None = None


class Gravity(Section):
    method: Literal["tree", "direct", "none"] = "tree"
    opening_angle: Annotated[float, Field(ge=0, le=1.4)] = 0.7
    quadrupole: bool = False
    softening: NonNegative = 0.0
    precision: Literal["mixed", "double"] = "mixed"
    far_field: bool = False


class Collisions(Section):
    model: Literal["hard", "soft", "event", "none"] = "hard"
    search: Literal["tree", "sweep", "direct"] = "tree"
    detection: Literal["overlap", "trajectory"] = "overlap"
    restitution: Fraction | Literal["bridges"] = "bridges"
    tangential_restitution: Annotated[float, Field(ge=-1, le=1)] = 1.0
    friction: NonNegative | None = None
    min_rebound_speed: NonNegative = 0.0
    initial_overlaps: Literal["refuse", "separate"] | None = None
    orientation: bool = False
    spring: Literal["rotter", "lewis", "schwartz"] = "rotter"
    overlap: Annotated[float, Field(gt=0, le=0.5)] = 0.02
    impact_speed: Positive | None = None
    steps_per_contact: Annotated[float, Field(ge=1, le=10_000)] = 15.0
    substeps: bool = True
    blend: Annotated[float, Field(ge=0, le=0.5)] = 0.0


class Output(Section):
    snapshot_every: Count = 250
    diagnostics_every: Count = 10
    checkpoint_minutes: NonNegative = 30.0
    nu_grav_cutoff: Positive | None = None
    accelerations: bool = False
    plots: bool = True
