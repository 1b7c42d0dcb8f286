"""The tables of a scenario, and each one's keys."""

import math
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
    alternatives: ClassVar[tuple[tuple[str, ...], ...]] = (("root_boxes", "sectors"),)

    boundary: Literal["shear", "periodic", "open", "none"] | None = None
    size: Annotated[list[Positive], PerAxis] | None = None
    root_boxes: Annotated[list[Annotated[int, Field(ge=1, le=MAX_ROOT_BOXES)]], PerAxis] | None = None
    sectors: Annotated[int, Field(ge=1, le=MAX_ROOT_BOXES)] | None = None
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


class Disc(Spheres):
    generator: Literal["disc"]
    count: Count
    inner_radius: Positive
    outer_radius: Positive
    eccentricity: Annotated[float, Field(ge=0, le=0.3)] = 0.0
    inclination: Annotated[float, Field(ge=0, le=30)] = 0.0
    test: bool = False

    @model_validator(mode="after")
    def _check_disc(self) -> Self:
        self._require_one("density", "mass")
        if self.inner_radius > self.outer_radius:
            raise ValueError("inner_radius must not exceed outer_radius")
        return self


class Cluster(Section):
    count: Count
    total_mass: Positive = 1.0
    scale_radius: Positive = 1.0


class Plummer(Cluster):
    generator: Literal["plummer"]


class Galaxies(Cluster):
    generator: Literal["galaxies"]
    separation: Positive
    pericentre: Positive
    tilts: Annotated[list[float], Field(min_length=2, max_length=2)] = [0.0, 0.0]

    @model_validator(mode="after")
    def _check_orbit(self) -> Self:
        if self.pericentre > self.separation:
            raise ValueError("pericentre must not exceed separation")
        if self.count % 4:
            raise ValueError("count must be a multiple of 4, for two discs and two spheres of equal counts")
        return self


GENERATORS = ("ring_patch", "gas", "disc", "plummer", "galaxies")


def _kind_of_particles(value: Any) -> str:
    name = value.get("generator") if isinstance(value, dict) else getattr(value, "generator", None)
    return "<table>" if name is None else f"<{name}>"


ParticlesSection = Annotated[
    Annotated[Table, Tag("<table>")]
    | Annotated[RingPatch, Tag("<ring_patch>")]
    | Annotated[Gas, Tag("<gas>")]
    | Annotated[Disc, Tag("<disc>")]
    | Annotated[Plummer, Tag("<plummer>")]
    | Annotated[Galaxies, Tag("<galaxies>")],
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


class Central(Section):
    mass: Positive | None = None
    radius: NonNegative = 0.0
    j2: float = 0.0
    collisionless: bool = False
    id: Count | None = None

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if self.j2 and not self.radius:
            raise ValueError("j2 needs the radius that it refers to")
        return self


class Body(Section):
    """Placed by its position and velocity, or by orbital elements. Angles are in degrees."""

    alternatives: ClassVar[tuple[tuple[str, ...], ...]] = (("position", "a", "q"), ("true_anomaly", "mean_anomaly"))

    mass: NonNegative = 0.0
    radius: NonNegative = 0.0
    test: bool = False
    collisionless: bool = False
    position: Vector | None = None
    velocity: Vector | None = None
    a: float | None = None
    q: Positive | None = None
    e: NonNegative = 0.0
    inclination: float = 0.0
    ascending_node: float = 0.0
    argument_of_pericentre: float = 0.0
    true_anomaly: float | None = None
    mean_anomaly: float | None = None

    @model_validator(mode="after")
    def _check_place(self) -> Self:
        self._require_one("position", "a", "q")
        angles = (
            self.inclination,
            self.ascending_node,
            self.argument_of_pericentre,
            self.true_anomaly,
            self.mean_anomaly,
        )
        if (self.e or any(angles)) if self.position else self.velocity:
            raise ValueError("give a position and a velocity, or orbital elements, but not parts of both")
        if self.a is not None and not self.a * (1 - self.e) > 0:
            raise ValueError("a must be positive for e < 1 and negative for e > 1; for a parabola give q")
        if self.e == 1 and self.mean_anomaly:
            raise ValueError("a parabola has no mean_anomaly: give true_anomaly")
        if 1 + self.e * math.cos(math.radians(self.true_anomaly or 0.0)) <= 1e-15:
            raise ValueError("true_anomaly lies beyond the orbit's asymptote")
        return self


class Time(Section):
    alternatives: ClassVar[tuple[tuple[str, ...], ...]] = (
        ("steps_per_orbit", "dt"),
        ("orbits", "steps", "end"),
    )

    integrator: (
        Literal["sei", "leapfrog", "leapfrog_kdk", "wh", "euler", "symplectic_euler", "rk4", "hermite"] | None
    ) = None
    steps_per_orbit: Positive | None = None
    dt: Positive | None = None
    tolerance: Positive | None = None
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
    model: Literal["hard", "soft", "event", "merge", "none"] = "hard"
    search: Literal["tree", "sweep", "sweep_phi", "direct"] = "tree"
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
