"""A soft contact is a spring and a dashpot (Rotter 2023, chapter 2), both taken over the reduced mass."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from ringsim_mpi.collisions.cohesion import strength_of
from ringsim_mpi.collisions.friction import mobility
from ringsim_mpi.collisions.model import ContactFigures, ContactModel, Fault
from ringsim_mpi.collisions.restitution import Restitution, RestitutionLaw, coefficient, is_constant, make_restitution
from ringsim_mpi.collisions.rolling import resists_turning
from ringsim_mpi.collisions.soft.dashpot import LEAST_RESTITUTION, Dashpot, ratio_for
from ringsim_mpi.errors import InputError
from ringsim_mpi.kernels import inline, kernel, method
from ringsim_mpi.kernels.simd import Real, exp, maximum, minimum
from ringsim_mpi.kernels.user_function import UserFunction
from ringsim_mpi.settings.sections import Collisions
from ringsim_mpi.tree.space import Space

_FEWEST_FIXED_STEPS_A_CONTACT = 2
_OVERLAP_AT_REST = 0.1
"""A spring pressed by this share of the target overlap throws its pair apart at a tenth of the impact speed."""
_USUAL_TANGENTIAL_SHARE = 1 / mobility(1.0)
"""With a tangential spring and dashpot of 2/7 the normal ones, sliding has the period and damping of bouncing."""
TOLERATED = 2.0
"""Springs serve for impacts of up to this many times the speed that they were made for."""

BLEND_RANGE = 2.5
"""The sigmoid is cut off this many blend widths outside contact, where it is below 5e-5."""


class Spring(NamedTuple):
    """For a pair whose smaller radius is r: k/μ = (frequency / r)², and c/μ = damping / r."""

    frequency: float
    damping: float
    """Where each impact has a damping of its own, this is the largest that is expected."""
    blend: float
    cohesion: float
    """This is the cohesive pull over the square of the reduced radius."""
    dashpot: Dashpot
    pulls: bool
    """If true, the dashpot is the textbook's, and pulls as the spheres part."""
    follows_speed: bool
    """If true, each contact is damped for the restitution of the fastest closing that it has had."""
    per_overlap: float
    """An overlap, over the smaller radius, times this is the impact speed for which it was meant."""

    @method
    def contact_time(self, radius: float) -> float:
        """Return how long a contact lasts. An overdamped one never ends, and gets the time scale of its dashpot."""
        if not self.pulls:
            return math.pi * radius / max(self.frequency, self.damping / 2)
        oscillation2 = self.frequency**2 - self.damping**2 / 4
        return (
            math.pi * radius / (math.sqrt(oscillation2) if oscillation2 > self.frequency**2 / 4 else self.damping / 2)
        )

    @method
    def stable_substep(self, radius: float, crowding: float) -> float:
        """Return the longest substep on which a close-packed sphere's contacts, acting together, damp its shaking."""
        room, frequency2 = 4 / crowding, self.frequency**2
        return radius * room / (self.damping + math.sqrt(self.damping**2 + room * frequency2))


_ANY_SPRING = Spring(0.0, 0.0, 0.0, 0.0, Dashpot(Restitution(0, 0.0, 0, 0.0)), False, False, 0.0)


class SpringModel(ContactModel):
    """Both forms of soft spheres, on substeps and as forces, share these declarations."""

    can_rest = True
    relative_cost = 5
    on_overlaps = "separate"
    spring: Spring = _ANY_SPRING

    def __init__(self, settings: Collisions, space: Space, seed: int, law: RestitutionLaw | None) -> None:
        super().__init__(settings, space, seed, None if settings.damping == "constant" else law)
        self._law = law
        self._make_springs(settings.impact_speed or 0.0)

    @classmethod
    def refusals(cls, settings: Collisions) -> Iterator[str]:
        if settings.tangential_restitution != 1:
            yield "collisions.tangential_restitution is for hard spheres: give soft ones collisions.friction"
        for key in ("rolling_friction", "twisting_friction", "tangential_stiffness"):
            if getattr(settings, key) and not settings.friction:
                yield f"collisions.{key} needs sliding friction too: give a collisions.friction above 0"
        if settings.cohesion and settings.blend:
            yield "collisions.cohesion pulls from the moment of touching, which collisions.blend smears: give only one"

    @classmethod
    def defaults(cls, settings: Collisions, is_adaptive: bool) -> dict[str, Any]:
        can_follow = cls.acts_after_move() and (is_adaptive or settings.substeps)
        return {"collisions.stiffen": can_follow and settings.impact_speed is None} if settings.stiffen is None else {}

    @classmethod
    def faults(cls, settings: Collisions, figures: ContactFigures) -> Iterator[Fault]:
        if figures.overlap > 3 * settings.overlap and not settings.stiffen:
            deep = f"soft spheres overlap by up to {figures.overlap:.1%} of a radius"
            yield Fault("overlap", f"{deep}: raise collisions.impact_speed to stiffen them", needs_shorter_step=False)

    @classmethod
    def takes_up_packing(cls, settings: Collisions) -> bool:
        return not settings.impact_speed

    @classmethod
    def overlap_allowed(cls, settings: Collisions, is_own_state: bool) -> float:
        return settings.overlap * (3 if is_own_state else _OVERLAP_AT_REST)

    def _make_springs(self, impact_speed: float) -> None:
        self.impact_speed = impact_speed
        self.spring = spring_of(self._settings, impact_speed, self._law, self._users_law)

    @kernel
    def _smallest_radius(self) -> float:
        """Return the smallest radius above 0 on any rank, which has the briefest contacts."""
        smallest = math.inf
        for radius in self._space.store.bodies.radius[: self._space.store.count]:
            smallest = min(smallest, radius if radius > 0.0 else math.inf)
        return -self._space.wire.largest(-smallest)

    def _require_steps_in_contact(self, dt: float, other_remedy: str) -> None:
        if dt * _FEWEST_FIXED_STEPS_A_CONTACT > (contact := self.spring.contact_time(self._smallest_radius())):
            raise InputError(
                f"a contact lasts {contact:.3g}, which fixed steps of {dt:.3g} cannot resolve: "
                f"set time.dt to {contact / self._settings.steps_per_contact:.3g}, or use {other_remedy}"
            )


def spring_of(
    settings: Collisions, speed: float, law: RestitutionLaw | None = None, compiled: UserFunction | None = None
) -> Spring:
    """Return the spring for an impact speed, by one of the three choices of Rotter 2023, chapter 2."""
    dashpot, pulls = Dashpot(make_restitution(settings, compiled)), settings.damping == "constant"
    follows_speed = not (pulls or is_constant(dashpot.law))
    restitution, lowest = (law(at) if law else coefficient(dashpot.law, at) for at in (speed, TOLERATED * speed))
    if not (0 if follows_speed else LEAST_RESTITUTION) <= restitution <= 1:
        raise InputError(f"soft spheres need a restitution from {LEAST_RESTITUTION} to 1, not {restitution:g}")
    restitution = max(restitution, LEAST_RESTITUTION)
    rate, decay = speed / settings.overlap, math.log(restitution)
    if settings.spring == "rotter":
        rate *= math.sqrt(restitution * (math.pi**2 + decay**2)) / math.pi
    ratio = -decay / (math.pi if settings.spring == "lewis" else math.hypot(math.pi, decay))
    if not pulls:
        ratio = ratio_for(dashpot, min(restitution, lowest))
    laws = settings.blend, strength_of(settings), dashpot, pulls, follows_speed
    return Spring(rate, 2 * ratio * rate, *laws, speed / settings.overlap)


def tangential_share(settings: Collisions) -> float:
    return settings.tangential_stiffness or _USUAL_TANGENTIAL_SHARE


def crowding_of(settings: Collisions) -> float:
    """Return a bound on the stiffness and damping of all a sphere's contacts together, over those of a lone pair."""
    if not settings.friction:
        return 4.5
    share = tangential_share(settings)
    of_couples = 10 * settings.shape_parameter**2 * (1 + share) * resists_turning(settings)
    return 6.5 * max(share / _USUAL_TANGENTIAL_SHARE, 1.0) + of_couples


@inline
def time_touching(overlap: Real, closing: Real, substep: float) -> Real:
    """Return for how much of a substep a pair overlaps, as cohesion too jumps when a contact begins and ends."""
    return minimum(maximum(0.5 * substep + overlap / maximum(abs(closing), 1e-300), 0.0), substep)


@inline
def normal_push(
    stiffness: Real, damping: Real, overlap: Real, closing: Real, pull: Real, substep: float, pulls: bool
) -> tuple[Real, Real]:
    """Return by how much a substep slows the closing of a pair: in all, with the `pull`, and by the dashpot alone.

    The dashpot's force jumps as a contact begins and ends, which would make a plain rule first order. Its impulse
    is therefore taken as c times the growth of the overlap from half a substep before to half a substep after, clipped
    at zero. The latter depends on the result, and is solved for. That softens the spring a little, which is no loss
    and is not counted as the dashpot's: a contact at rest under a load dissipates nothing.
    """
    elastic = stiffness * maximum(overlap, 0.0) * substep - pull
    before = maximum(overlap - 0.5 * substep * closing, 0.0)
    after = maximum(
        (overlap + 0.5 * substep * (closing - elastic + damping * before)) / (1.0 + 0.5 * substep * damping), 0.0
    )
    push = elastic + damping * (after - before)
    push = push if pulls else maximum(push, -pull)
    return push, push - elastic / (1.0 + 0.5 * substep * damping)


@inline
def blended_push(
    stiffness: Real, damping: Real, overlap: Real, closing: Real, substep: float, width: Real, pulls: bool
) -> tuple[Real, Real]:
    """Return `normal_push` with the force faded in by a sigmoid of the overlap (Rotter 2023, section 2.2)."""
    weight = substep / (1.0 + exp(-4.0 * overlap / width))
    weight = weight / (1.0 + 0.5 * weight * damping)
    push = weight * (stiffness * overlap + damping * closing)
    push = push if pulls else maximum(push, 0.0)
    return push, push - weight * stiffness * overlap
