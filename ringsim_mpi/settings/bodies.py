"""These tables add single bodies: `moonlet`, `moon`, `central` and `bodies`.

The docstrings of the tables and of their keys are the text of docs/keys.md, which `make keys` writes.
"""

import math
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from ringsim_mpi.settings.section import Count, NonNegative, Positive, Section, Vector

_ONE_WAY = "give a position and a velocity, or orbital elements, but not parts of both"


class Place(Section):
    """A body or a rubble pile is placed by a position and a velocity, or by orbital elements. Angles are in degrees."""

    alternatives: ClassVar[tuple[tuple[str, ...], ...]] = (("position", "a", "q"), ("true_anomaly", "mean_anomaly"))

    position: Vector | None = None
    """This is the place of the centre of mass."""
    velocity: Vector | None = None
    """The velocity goes with a position, and is 0 by default."""
    a: float | None = None
    """Instead of a position, give the semi-major axis. It is negative for a hyperbola."""
    q: Positive | None = None
    """Instead of `a`, give the distance at pericentre."""
    e: NonNegative = 0.0
    """This is the eccentricity."""
    inclination: float = 0.0
    """The inclination is from the plane z = 0."""
    ascending_node: float = 0.0
    """The node's longitude is from the x axis."""
    argument_of_pericentre: float = 0.0
    """The pericentre's angle is from the node."""
    true_anomaly: float | None = None
    """The true anomaly is 0 by default."""
    mean_anomaly: float | None = None
    """Give the mean anomaly instead of the true one."""
    elements: Literal["geometric", "osculating"] | None = None
    """Geometric elements allow for `central.j2`, as those published for moons and rings do. They are the default for
    an orbit with e up to 0.3 that lies within 30° of the central body's equator.
    """

    @property
    def has_orbit(self) -> bool:
        return self.a is not None or self.q is not None

    @model_validator(mode="after")
    def _check_place(self) -> Self:
        angles = (
            self.inclination,
            self.ascending_node,
            self.argument_of_pericentre,
            self.true_anomaly,
            self.mean_anomaly,
        )
        if self.velocity if self.has_orbit else (self.e or any(angles)):
            raise ValueError(_ONE_WAY)
        if self.a is not None and not self.a * (1 - self.e) > 0:
            raise ValueError("a must be positive for e < 1 and negative for e > 1; for a parabola give q")
        if self.e == 1 and self.mean_anomaly:
            raise ValueError("a parabola has no mean_anomaly: give true_anomaly")
        if 1 + self.e * math.cos(math.radians(self.true_anomaly or 0.0)) <= 1e-15:
            raise ValueError("true_anomaly lies beyond the orbit's asymptote")
        return self


class Moonlet(Section):
    """A [moonlet](moonlets.md) is particle 0. Its place is cleared, unless particle 0 of a table is already as
    large.
    """

    alternatives: ClassVar[tuple[tuple[str, ...], ...]] = (("density", "mass"),)

    radius: Positive
    """The moonlet must be larger than the particles."""
    density: Positive | None = None
    """The density is that of its material."""
    mass: Positive | None = None
    """Give its mass instead of a density."""
    fixed: bool | None = None
    """A fixed moonlet is put back on its orbit after every step. A free one only starts there. By default it is fixed
    if ring flows in, and otherwise free.
    """
    radial_amplitude: NonNegative = 0.0
    """This A is the semi-major axis times the eccentricity. The orbit is x = −A cos(Ωt + φ), y = 2A sin(Ωt + φ)."""
    vertical_amplitude: NonNegative = 0.0
    """This Z is the semi-major axis times the inclination. The height is z = Z sin(Ω_z t + ψ)."""
    radial_phase: float | None = None
    """This φ is in degrees, and 0 by default."""
    vertical_phase: float | None = None
    """This ψ is in degrees, and 0 by default."""

    @model_validator(mode="after")
    def _check_mass(self) -> Self:
        self._require_one("density", "mass")
        return self


class Moon(Section):
    """The patch passes a distant moon at time 0, and then follows [its wake](methods.md#a-moons-wake) downstream."""

    mass: Positive
    """This is the moon's mass."""
    distance: Positive
    """The distance is from the patch to the moon's orbit. Either side gives the same wake."""


class Central(Section):
    """The central body is the planet or star of a whole ring. Its pull is always exact, and it moves in reaction."""

    mass: Positive | None = None
    """A body of this mass is added. Everything else is given relative to it, and is then moved so that it and the
    listed bodies have their centre of mass at rest at the origin.
    """
    radius: NonNegative = 0.0
    """This is the radius of the added body, and the one to which its figure refers."""
    j2: float = 0.0
    """J2 is its oblateness about the z axis."""
    c22: float = 0.0
    """C22 is its elongation."""
    anomaly: Annotated[float, Field(ge=0, le=0.5)] = 0.0
    """This share of its mass lies at `radius` from the rest, along the long axis."""
    spin: float = 0.0
    """The long axis turns about z at this rate, in radians for each unit of time. The ring's torque does not change
    it.
    """
    long_axis: float | None = None
    """At time 0, the long axis is so many degrees from x. The default is 0."""
    collisionless: bool = False
    """The body passes through all others, which is faster for a planet that nothing reaches."""
    absorbs: bool = False
    """Whatever touches the body [joins it](methods.md#accretion), under any collision model."""
    id: Count | None = None
    """This particle is the central body. By default it is the added one, or else the heaviest."""

    @property
    def bulge(self) -> float:
        """Return J2 R², with what an anomaly adds to it on average."""
        return (self.j2 + 0.5 * self.anomaly * (1 - self.anomaly)) * self.radius**2

    @property
    def has_figure(self) -> bool:
        """Tell whether the body's field varies round the equator."""
        return bool(self.c22 or self.anomaly)

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        for key in ("j2", "c22", "anomaly"):
            if getattr(self, key) and not self.radius:
                raise ValueError(f"{key} needs the radius that it refers to")
        if self.absorbs and self.collisionless:
            raise ValueError("nothing reaches a collisionless body, so it cannot absorb: give only one of the two")
        if self.absorbs and self.mass and not self.radius:
            raise ValueError("absorbs needs a radius above 0")
        return self


class Body(Place):
    """Each `[[bodies]]` table adds one particle, at a [place](#places). The central body and these take the first
    free ids.
    """

    mass: NonNegative = 0.0
    """This is the body's mass."""
    radius: NonNegative = 0.0
    """This is the body's radius."""
    test: bool = False
    """A test body feels gravity but exerts none."""
    collisionless: bool = False
    """The body passes through all others."""
    primary: Count | None = None
    """The elements refer to this earlier body, counted from 0. By default they refer to the central body, or else to
    the first.
    """

    @model_validator(mode="after")
    def _check_body(self) -> Self:
        self._require_one("position", "a", "q")
        if self.position and self.primary is not None:
            raise ValueError(_ONE_WAY)
        return self
