"""Hard spheres: an impulse along the line of centres, while they approach."""

import math
from typing import NamedTuple

from ringsim_mpi.box import Box, Lattice
from ringsim_mpi.collisions.finder import PairFinder
from ringsim_mpi.collisions.geometry import mass_shares, overlap_share, relative_motion, time_since_contact
from ringsim_mpi.collisions.resolver import Resolver
from ringsim_mpi.collisions.restitution import Restitution, RestitutionLaw, make_restitution, rebound_speed
from ringsim_mpi.collisions.tally import Exchange, Tally
from ringsim_mpi.config.schema import Scenario
from ringsim_mpi.jit import Floats, inline, method
from ringsim_mpi.jit.user_function import UserFunction
from ringsim_mpi.parallel.stopwatch import Stopwatch
from ringsim_mpi.particles import Bodies
from ringsim_mpi.simd import Triple, add_scaled, column, dot, scaled
from ringsim_mpi.tree.forest import Forest


class Bounce(NamedTuple):
    """With `look_back`, a pair bounces where its straight paths first touched, and moves on from there."""

    restitution: Restitution
    lattice: Lattice
    look_back: float

    @method
    def resolve(self, bodies: Bodies, a: int, b: int) -> Exchange:
        apart, velocity = relative_motion(bodies, self.lattice, a, b)
        distance, ago = math.sqrt(dot(apart, apart)), 0.0
        if self.look_back:
            ago = time_since_contact(apart, velocity, bodies.radius[a] + bodies.radius[b], self.look_back)
            apart = add_scaled(apart, velocity, -ago)
            distance = math.sqrt(dot(apart, apart))
        overlap = overlap_share(bodies, a, b, distance) if ago >= 0.0 else 0.0
        # Coincident centres have no normal. They give 0 here, and drift apart or stay as they are.
        approach = -dot(apart, velocity)
        if approach <= 0.0 or ago < 0.0:
            return Exchange(0.0, 0.0, 0.0, 0.0, overlap)

        impact = approach / distance
        rebound = rebound_speed(self.restitution, impact)
        change = scaled(apart, (impact + rebound) / distance)
        share_a, share_b, reduced_mass = mass_shares(bodies, a, b)
        _push(bodies.velocity, a, b, change, share_a, share_b)
        if ago:
            _push(bodies.position, a, b, scaled(change, ago), share_a, share_b)
        dissipated = 0.5 * reduced_mass * (impact - rebound) * (impact + rebound)
        transport, virial = reduced_mass * apart[0] * change[1], reduced_mass * dot(apart, change)
        return Exchange(1.0, transport, dissipated, virial, overlap)


@inline
def _push(vectors: Floats, a: int, b: int, change: Triple, share_a: float, share_b: float) -> None:
    vectors[0, a], vectors[1, a], vectors[2, a] = add_scaled(column(vectors, a), change, -share_a)
    vectors[0, b], vectors[1, b], vectors[2, b] = add_scaled(column(vectors, b), change, share_b)


class HardSpheres:
    def __init__(
        self, scenario: Scenario, box: Box, forest: Forest, watch: Stopwatch, law: RestitutionLaw | None
    ) -> None:
        settings = scenario.collisions
        self.tally = Tally(forest.team.size)
        self.finder = PairFinder(settings.search, box, forest)
        self._resolver = Resolver(scenario.seed, forest, self.finder, self.tally)
        self._box, self._watch, self._follows_paths = box, watch, settings.detection == "trajectory"
        self._users_law = None if law is None else UserFunction(law)
        self._restitution = make_restitution(settings.restitution, settings.min_rebound_speed, self._users_law)

    def collide(self, step: int, time: float, dt: float) -> None:
        look_back = dt if self._follows_paths else 0.0
        with self._watch.phase("collision search"):
            self.finder.find(time, look_back)
        with self._watch.phase("collisions"):
            self._resolver.resolve(Bounce(self._restitution, self._box.lattice(time), look_back), step)
        if self._users_law is not None:
            self._users_law.raise_if_failed()
