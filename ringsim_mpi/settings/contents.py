"""The table `particles` says what fills the box: a file, or one of the generators.

The docstrings of the tables and of their keys are the text of docs/keys.md, which `make keys` writes.
"""

import math
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from ringsim_mpi.settings.bodies import Place
from ringsim_mpi.settings.section import Count, NonNegative, Positive, Section, Vector


class Table(Section):
    """Particles come from a file or from a generator, unless `[[bodies]]` are all there is."""

    file: str | None = None
    """This is a [table, dump or snapshot](files.md). Its path counts from the scenario file."""
    columns: list[str] | None = None
    """These name the columns of a table that has no header."""
    decimal: Literal[".", ","] | None = None
    """Give the decimal mark where a table leaves it open."""
    skip_lines: Count | None = None
    """So many lines at the top of a text table are passed over. In a LAMMPS dump, this chooses the frame."""
    tile: Annotated[list[Annotated[int, Field(ge=1, le=10_000)]], Field(min_length=2, max_length=2)] | None = None
    """So many copies of a settled snapshot, across and along, [make a larger
    box](files.md#a-larger-box-from-a-settled-patch). `box.size` is then not needed.
    """

    @model_validator(mode="after")
    def _check_tile(self) -> Self:
        if self.tile and self.file is None:
            raise ValueError("tile needs the snapshot of a settled patch as file")
        return self


class SphereSizes(Section):
    """These keys give the sizes and masses of the particles of `ring_patch`, `gas`, `disc` and `rubble_pile`."""

    alternatives: ClassVar[tuple[tuple[str, ...], ...]] = (("density", "mass"),)

    radius: Positive | Annotated[list[Positive], Field(min_length=2, max_length=2)]
    """Give one radius, or the smallest and the largest."""
    size_exponent: Annotated[float, Field(ge=-20, le=20)] = 3.0
    """This is the q of a range of sizes, in dN/dr ∝ r^−q."""
    density: NonNegative | None = None
    """The density is that of the particles' material."""
    mass: NonNegative | None = None
    """Instead of a density, particles of one size may be given their mass."""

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


class RingPatch(SphereSizes):
    """This generator spreads particles evenly over a patch, with no overlaps. Below, r is the mean radius Σr³/Σr²."""

    alternatives: ClassVar[tuple[tuple[str, ...], ...]] = (
        ("density", "mass", "hill_ratio"),
        ("surface_density", "optical_depth"),
    )

    generator: Literal["ring_patch"]
    """This key chooses the generator."""
    hill_ratio: Positive | None = None
    """Instead of a density or a mass, give r_h* = (2Gm/3Ω²)^⅓ / 2r."""
    surface_density: NonNegative | None = None
    """This is the ring's mass in unit area."""
    optical_depth: Annotated[float, Field(ge=0, le=100)] | None = None
    """Instead of a surface density, give the particles' summed cross-sections over the area."""
    velocity_dispersion: NonNegative | None = None
    """Random velocities start with this spread on each axis, by default rΩ."""
    scale_height: NonNegative | None = None
    """Heights start with this spread, by default r (1 + 2τ). Particles that find no room are placed higher."""

    @model_validator(mode="after")
    def _check_amount(self) -> Self:
        _require_amount(self)
        return self


class Gas(SphereSizes):
    """This generator fills a box of three sides from a shaken face-centred cubic lattice."""

    generator: Literal["gas"]
    """This key chooses the generator."""
    packing_fraction: Annotated[float, Field(ge=0, le=0.74)]
    """The spheres fill this share of the box. The lattice must have room for the largest of them."""
    temperature: NonNegative = 1.0
    """The temperature is kT, in units of energy."""

    @model_validator(mode="after")
    def _check_mass(self) -> Self:
        if not (self.density or self.mass):
            raise ValueError("give a density or a mass above 0")
        return self


class Disc(SphereSizes):
    """This generator makes a whole ring or disc about `central.mass`. Speeds allow for J2, but not for the disc's
    mass.
    """

    alternatives: ClassVar[tuple[tuple[str, ...], ...]] = (
        ("density", "mass", "hill_ratio"),
        ("count", "surface_density", "optical_depth"),
    )

    generator: Literal["disc"]
    """This key chooses the generator."""
    count: Count | None = None
    """There are this many particles."""
    hill_ratio: Positive | None = None
    """Instead of a density or a mass, give r_h* at the middle radius."""
    surface_density: NonNegative | None = None
    """Instead of a count, give the mean mass in unit area."""
    optical_depth: Annotated[float, Field(ge=0, le=100)] | None = None
    """Instead of a count, give the mean optical depth."""
    surface_exponent: Annotated[float, Field(ge=-20, le=20)] = 1.0
    """This is the p in Σ ∝ r^−p. At 1, the semi-major axes are evenly spaced."""
    inner_radius: Positive
    """The disc begins at this distance."""
    outer_radius: Positive
    """The disc ends at this distance."""
    eccentricity: Annotated[float, Field(ge=0, le=0.3)] = 0.0
    """This is the root mean square of the eccentricities."""
    inclination: Annotated[float, Field(ge=0, le=30)] | None = None
    """This is the root mean square of the inclinations, in degrees. At 0, the disc is exactly flat. That is the default
    only if nothing collides. Otherwise it is half the eccentricity, or enough for a height of one diameter.
    """
    test: bool = False
    """Test particles exert no gravity, but keep their masses for collisions."""

    @property
    def area(self) -> float:
        return math.pi * (self.outer_radius - self.inner_radius) * (self.outer_radius + self.inner_radius)

    @model_validator(mode="after")
    def _check_disc(self) -> Self:
        _require_amount(self)
        if self.inner_radius > self.outer_radius:
            raise ValueError("inner_radius must not exceed outer_radius")
        return self


def _require_amount(settings: RingPatch | Disc) -> None:
    for keys in settings.alternatives:
        settings._require_one(*keys)
    if settings.surface_density is not None and not (settings.density or settings.mass or settings.hill_ratio):
        raise ValueError("massless particles have no surface_density: give optical_depth")


class RubblePile(Place, SphereSizes):
    """This generator packs grains into [an ellipsoid](ice.md#rubble-piles). It rests at the origin, unless it is
    given a place.
    """

    alternatives: ClassVar[tuple[tuple[str, ...], ...]] = SphereSizes.alternatives + Place.alternatives

    generator: Literal["rubble_pile"]
    """This key chooses the generator."""
    semi_axes: Annotated[list[Positive], Field(min_length=3, max_length=3)]
    """These lie along x, y and z. Each must be at least 1.5 times the largest radius."""
    spin: float | Vector = 0.0
    """The spin is in radians for each unit of time, in an inertial frame. One number is a spin about z."""

    @model_validator(mode="after")
    def _check_pile(self) -> Self:
        if not (self.density or self.mass):
            raise ValueError("give a density or a mass above 0")
        if min(self.semi_axes) < 1.5 * self.radii[1]:
            raise ValueError("each of semi_axes must be at least 1.5 times the largest radius")
        return self


class Cluster(Section):
    """These keys are shared by the generators `plummer` and `galaxies`."""

    count: Count
    """There are this many particles. For `galaxies` it must be a multiple of 4."""
    total_mass: Positive = 1.0
    """This is the mass of all particles together."""
    scale_radius: Positive = 1.0
    """This is the Plummer radius of each sphere."""


class Plummer(Cluster):
    """This generator makes a Plummer sphere of points, in equilibrium."""

    generator: Literal["plummer"]
    """This key chooses the generator."""


class Galaxies(Cluster):
    """This generator puts two equal galaxies on a parabola. Each has half its particles and 5% of its mass in a cold
    disc.
    """

    generator: Literal["galaxies"]
    """This key chooses the generator."""
    separation: Positive
    """The galaxies start this far apart."""
    pericentre: Positive
    """On the parabola, they would come this close."""
    tilts: list[float] = Field([0.0, 0.0], min_length=2, max_length=2)
    """Each disc is tilted so many degrees from the orbit."""

    @model_validator(mode="after")
    def _check_orbit(self) -> Self:
        if self.pericentre > self.separation:
            raise ValueError("pericentre must not exceed separation")
        if self.count % 4:
            raise ValueError("count must be a multiple of 4, for two discs and two spheres of equal counts")
        return self


GENERATORS = ("ring_patch", "gas", "disc", "rubble_pile", "plummer", "galaxies")


def _kind_of_particles(value: Any) -> str:
    name = value.get("generator") if isinstance(value, dict) else getattr(value, "generator", None)
    return "<table>" if name is None else f"<{name}>"


ParticlesSection = Annotated[
    Annotated[Table, Tag("<table>")]
    | Annotated[RingPatch, Tag("<ring_patch>")]
    | Annotated[Gas, Tag("<gas>")]
    | Annotated[Disc, Tag("<disc>")]
    | Annotated[RubblePile, Tag("<rubble_pile>")]
    | Annotated[Plummer, Tag("<plummer>")]
    | Annotated[Galaxies, Tag("<galaxies>")],
    Discriminator(_kind_of_particles),
]
