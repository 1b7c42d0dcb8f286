"""These tables say how a scenario is run.

The docstrings of the tables and of their keys are the text of docs/keys.md, which `make keys` writes.
"""

import math
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from ringsim_mpi.settings.section import Count, Fraction, NonNegative, PerAxis, Positive, Section

SI_GRAVITY = 6.6743e-11
MAX_GHOST_RINGS = 64
MAX_IMAGES = 20_000
MAX_ROOT_BOXES = 2**20


def is_si(G: float) -> bool:
    """Tell whether a scenario's units, which it never names, are taken as SI, as they are if G is 0 or SI's."""
    return G == 0 or math.isclose(G, SI_GRAVITY, rel_tol=2e-3)


class Physics(Section):
    """These keys set the units and the orbit. Any consistent units will do, and the default is SI."""

    alternatives: ClassVar[tuple[tuple[str, ...], ...]] = (("omega", "planet"), ("omega", "distance"))

    G: NonNegative = SI_GRAVITY
    """This is the gravitational constant."""
    omega: Positive | None = None
    """The orbital frequency Ω is that of the patch's frame, and sets the length of an orbit. About a central body, it
    is by default that of the ring's middle, of the pile, or of the innermost body.
    """
    planet: Literal["jupiter", "saturn", "uranus", "neptune"] | None = None
    """With `distance`, a planet gives the Keplerian Ω, so that `omega` is not needed. Its oblateness is left out."""
    distance: Positive | None = None
    """The distance is from the planet's centre, in metres."""
    omega_z: NonNegative | None = None
    """The vertical frequency is Ω by default. A higher one flattens a ring as its own gravity would."""


class BoxSection(Section):
    """The box is centred on the origin. In a patch, x points away from the planet and y along the orbit."""

    alternatives: ClassVar[tuple[tuple[str, ...], ...]] = (("root_boxes", "sectors"), ("size", "toomre_wavelengths"))

    boundary: Literal["shear", "periodic", "open", "none"] | None = None
    """By default the box shears if there is an Ω and no central body, and otherwise it has no boundary. Particles
    that leave an `open` box are removed and counted.
    """
    size: Annotated[list[Positive], PerAxis] | None = None
    """These are the box's sides. Two numbers leave z unbounded, as a shearing box needs. With no boundary, the size
    only places the root boxes, and is chosen for you.
    """
    toomre_wavelengths: Annotated[list[Positive], Field(min_length=2, max_length=2)] | None = None
    """Instead of `size`, give the two sides in units of 4π²GΣ/Ω². The box then follows the `ring_patch` when a study
    changes it.
    """
    root_boxes: Annotated[list[Annotated[int, Field(ge=1, le=MAX_ROOT_BOXES)]], PerAxis] | None = None
    """Ranks share out this grid, so there cannot be more ranks than root boxes. The default has 16 to 256 of them,
    and more for over half a million particles. The grid affects rounding, and what a generator makes.
    """
    sectors: Annotated[int, Field(ge=1, le=MAX_ROOT_BOXES)] | None = None
    """Instead of root boxes, ranks may share out equal sectors about the z axis, as they do by default for a narrow
    whole ring. The ring must stay centred on that axis, so give a distant heavy body as a force of your own.
    """
    ghost_boxes: Annotated[list[Annotated[int, Field(ge=0, le=MAX_GHOST_RINGS)]], PerAxis] | None = None
    """Gravity sees this many rings of images on each axis that repeats, by default one. Collisions always see the
    nearest image.
    """
    shear_offset: float | None = None
    """At time 0, the outer image has slid this far along y. The default is 0."""
    nonlinearity: Annotated[float, Field(ge=0, lt=1)] | None = None
    """This q makes the box [breathe](methods.md#forced-patches) as in a density wave. `size` is then its mean, and
    it is narrowest at time 0. Even 0 adds the stresses to the diagnostics.
    """
    inflow: bool | str = False
    """Ring leaves downstream, and [undisturbed ring enters](moonlets.md#ring-that-flows-past) upstream. With `true`,
    it is drawn by the `ring_patch` settings. With the path of a snapshot, it comes from that settled patch.
    """
    gap: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    """These are the inner and the outer x of an [empty gap](moonlets.md#gaps-and-their-edges)."""
    rebalance_every: Count | Literal["auto"] = 0
    """Once in about so many steps, ranks hand root boxes to each other to even out their work. With `"auto"`, they do
    so whenever it pays. It changes no result, and 0 means never.
    """


class Time(Section):
    """These keys set the step and the run's length."""

    alternatives: ClassVar[tuple[tuple[str, ...], ...]] = (("steps_per_orbit", "dt"), ("orbits", "steps", "end"))

    integrator: (
        Literal["sei", "leapfrog", "leapfrog_kdk", "wh", "euler", "symplectic_euler", "rk4", "hermite"] | None
    ) = None
    """The default is `wh` with a central body, `sei` with an Ω, and otherwise `leapfrog`. Only `sei` works in the
    rotating frame. See [what goes with what](scenarios.md#what-goes-with-what).
    """
    steps_per_orbit: Positive | None = None
    """An orbit has 1,000 steps by default."""
    dt: Positive | None = None
    """Instead of the steps in an orbit, give the length of one. Where there is no orbit, it is
    [chosen for you](methods.md#the-step).
    """
    adaptive: bool | None = None
    """Each step is cut into as many [substeps](methods.md#the-step) as the state needs. This is on by default, unless
    you give the step.
    """
    refinement: Annotated[int, Field(ge=1, le=1000)] | None = None
    """The step and the substeps that the program chooses are made this many times shorter, to test a result."""
    tolerance: Positive | None = None
    """This length ℓ makes the step of `leapfrog_kdk` vary as (1/dt² + a/ℓ)^−½, where a is the largest acceleration."""
    orbits: NonNegative | None = None
    """The run lasts so many orbits, rounded to whole steps."""
    steps: Count | None = None
    """Instead of orbits, give the number of steps."""
    end: NonNegative | None = None
    """Instead of orbits, give the time. The run ends with the first step that reaches it."""
    until_steady: Annotated[float, Field(ge=0, lt=1)] | None = None
    """The run [ends sooner](analysis.md#running-until-steady) once its averages are steady to this share.
    `Simulation.run` ignores it.
    """


class Gravity(Section):
    """These keys choose how [self-gravity](methods.md#gravity) is found."""

    method: Literal["tree", "direct", "none"] = "tree"
    """A `direct` sum is exact, but costs the number of particles times that of the massive ones."""
    opening_angle: Annotated[float, Field(ge=0, le=1.4)] = 0.7
    """A smaller angle makes the tree slower and more accurate, and 0 opens every cell."""
    quadrupole: bool = False
    """Quadrupoles are the faster way to errors below about 0.5%."""
    mutual: bool | None = None
    """The tree's cells [pull on each other alike](methods.md#gravity), with quadrupoles, so that no body can push
    itself. This is on by default for spheres that bounce, unless they are a ring or the box repeats.
    """
    softening: NonNegative = 0.0
    """This Plummer length limits the pull of close particles."""
    precision: Literal["mixed", "double"] = "mixed"
    """In `mixed` precision, the tree sums nearby particles in float32. Direct sums are always in double precision."""
    far_field: bool | None = None
    """This adds the pull of all images beyond the ghost boxes, in a box that repeats on two sides. It is on by
    default there.
    """
    every: Annotated[int, Field(ge=1, le=10_000)] | Literal["auto"] = "auto"
    """Self-gravity is found [once in so many steps](methods.md#gravity-once-in-several-steps). With `"auto"`, the
    program chooses a safe number.
    """

    def acts_with(self, G: float) -> bool:
        return self.method != "none" and G > 0


class Collisions(Section):
    """These keys choose [what happens when particles touch](methods.md#contacts)."""

    model: Literal["hard", "soft", "event", "merge", "none"] = "hard"
    """Spheres may be hard or soft, bounce at their exact times, merge, or pass through each other."""
    search: Literal["tree", "sweep", "sweep_phi", "direct"] = "tree"
    """Pairs are found in the tree, by a sweep along x or in azimuth, or by trying all. The results are the same."""
    detection: Literal["overlap", "trajectory"] = "trajectory"
    """Hard and merging spheres meet if their paths do so within a step. With `overlap`, as in REBOUND, they meet
    only if they overlap at its end.
    """
    lasting: bool = True
    """Hard spheres [carry weight](methods.md#lasting-contacts). Without this they are plain, as in REBOUND, and sink
    into each other wherever there are wakes or clumps.
    """
    tidal_mergers: bool = False
    """A hard or soft pair that has bounced [merges if it is bound](methods.md#accretion)."""
    fragment_radius: Positive | None = None
    """With `tidal_mergers`, a sphere inside its Roche limit falls into pieces of this radius."""
    restitution: Fraction | Literal["bridges", "hatzes"] | None = None
    """Give a number from 0 to 1, `bridges` for frosty ice, or `hatzes` for smooth ice. The two laws take speeds in
    m/s. The default is `bridges` in SI, and 0.5 in other units. Soft spheres need at least 0.01.
    """
    elastic_speed: Positive | None = None
    """This is the v_c of the Bridges law in your units, by default 7.7e-5. A larger one makes the ice more elastic."""
    tangential_restitution: Annotated[float, Field(ge=-1, le=1)] = 1.0
    """A value below 1 makes hard and event-driven spheres rough. It may go down to −1."""
    friction: NonNegative | None = None
    """This Coulomb coefficient turns on friction for soft spheres. For rough hard ones, it limits the tangential
    impulse.
    """
    cohesion: NonNegative = 0.0
    """Soft or lasting spheres that touch [pull together](ice.md#the-laws) with this pressure. It does not go with
    `blend` or `hermite`.
    """
    rolling_friction: NonNegative = 0.0
    """This [resists rolling](ice.md#the-laws) at a soft or lasting contact, which needs sliding friction too."""
    twisting_friction: NonNegative = 0.0
    """This resists spin about the line of centres, in the same way."""
    shape_parameter: Annotated[float, Field(gt=0, le=1)] = 0.5
    """This β is the size of a contact's patch, for cohesion, rolling and twisting."""
    tangential_stiffness: Annotated[float, Field(gt=0, le=2)] | None = None
    """A soft sphere's tangential spring and dashpot are this share of the normal ones, by default 2/7."""
    min_rebound_speed: NonNegative = 0.0
    """Hard and event-driven spheres part at least this fast."""
    initial_overlaps: Literal["refuse", "separate"] | None = None
    """Overlaps at the start may be refused, or eased apart. By default soft and lasting spheres are eased apart,
    event-driven ones are refused, and plain hard ones are left alone.
    """
    orientation: bool = False
    """Each event-driven sphere gets a quaternion that follows its turning."""
    spring: Literal["rotter", "lewis", "schwartz"] = "rotter"
    """This chooses [the formula](methods.md#soft-spheres) for a soft sphere's spring."""
    damping: Literal["constant", "by_speed"] = "by_speed"
    """Each soft impact has the restitution of its own speed, and its dashpot never pulls. With `constant`, all have
    the textbook dashpot for the restitution at `impact_speed`, which does pull.
    """
    overlap: Annotated[float, Field(gt=0, le=0.5)] = 0.02
    """Soft spheres that meet at `impact_speed` overlap by this share of the smaller radius."""
    impact_speed: Positive | None = None
    """This speed sets the stiffness of soft spheres. By default it is estimated at the start."""
    stiffen: bool | None = None
    """The springs [stiffen](methods.md#soft-spheres) when a contact would be too deep for them. This is on by
    default, unless you give `impact_speed` or a step that must resolve the contacts.
    """
    steps_per_contact: Annotated[float, Field(ge=1, le=10_000)] = 15.0
    """The briefest soft contact gets at least so many substeps."""
    substeps: bool = True
    """Without substeps, soft contacts are integrated on the step itself."""
    blend: Annotated[float, Field(ge=0, le=0.5)] = 0.0
    """A soft sphere's force fades in over this share of the smaller radius. That shifts the restitution, and is not
    needed for stability.
    """


class Output(Section):
    """These keys say what a run writes. The first and the last state are always written."""

    snapshot_every: Count = 250
    """A snapshot is written once in so many steps, or with 0 at no other time."""
    diagnostics_every: Count = 10
    """A row of diagnostics is written once in so many steps, or with 0 at no other time."""
    checkpoint_minutes: NonNegative = 30.0
    """The run is saved if this long has passed since its last snapshot. With 0 it never is."""
    nu_grav_cutoff: Positive | None = None
    """Pairs within this horizontal distance count in `nu_grav` and the stresses. It is at most, and by default, half
    the box's shorter side.
    """
    accelerations: bool = False
    """Snapshots then hold each particle's gravitational acceleration too."""
    plots: bool = True
    """The run ends by drawing `final.png`."""
