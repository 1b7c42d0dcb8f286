"""The contact model resolves the step's collisions."""

from ringsim_mpi.kernels import inline, kernel
from ringsim_mpi.parallel.stopwatch import COLLISIONS
from ringsim_mpi.particles.store import NEXT_TO_NOTHING
from ringsim_mpi.step.hooks import Step
from ringsim_mpi.step.operations.operation import Operation, Parts


class Collide(Operation):
    phase = COLLISIONS

    @staticmethod
    def applies(parts: Parts) -> bool:
        return parts.contacts.acts_after_move()

    @kernel
    def after_move(self, step: Step) -> None:
        self._system.collide(self._contacts, step)


class LendMass(Operation):
    """A massless ring has next to no mass while it collides, so that its impulses can be counted."""

    @staticmethod
    def applies(parts: Parts) -> bool:
        space, own = parts.space, parts.space.store.view()
        is_ring = parts.contacts.bounces and (space.roles.has_ring or space.box.boundary == "shear")
        has_mass = space.comm.total(bool(own.mass[space.roles.in_ring(own.id)].any()))
        return bool(is_ring) and not (has_mass or parts.scenario.collisions.cohesion)

    @kernel
    def before_contacts(self) -> None:
        self._replace_masses(0.0, NEXT_TO_NOTHING)

    @kernel
    def after_contacts(self) -> None:
        self._replace_masses(NEXT_TO_NOTHING, 0.0)

    @inline
    def _replace_masses(self, old: float, new: float) -> None:
        masses = self._space.store.bodies.mass
        for row in range(self._space.store.count):
            masses[row] = new if masses[row] == old else masses[row]
