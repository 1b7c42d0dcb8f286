"""REBOUND, set up for the same problem, as a peer and an oracle."""

import ctypes

import numba
import numpy as np
import rebound


def _compiled_law(restitution):
    """A C function: a Python callback would slow REBOUND and flatter us."""
    if restitution == "bridges":
        return numba.cfunc("float64(voidptr, float64)")(lambda _, v: min(1.0, 0.32 * (100 * abs(v)) ** -0.234))
    return numba.cfunc("float64(voidptr, float64)")(lambda _, v: restitution)


def in_spatial_order(particles):
    """The particles along a Morton curve. REBOUND keeps the order that it is given, and is faster in this one."""
    offsets = particles.position - particles.position.min(axis=0)
    cells = (offsets / offsets.max() * (2**21 - 1)).astype(np.int64)
    keys = sum((cells[:, axis] >> bit & 1) << 3 * bit + axis for bit in range(21) for axis in range(3))
    return particles[np.argsort(keys)]


class Rebound:
    def __init__(self, scenario, particles, angle=0.7, search="tree", time=0.0):
        self.sim = sim = rebound.Simulation()
        sim.t, sim.dt, sim.G, sim.softening = (
            time,
            scenario.dt,
            scenario.physics.G,
            scenario.gravity.softening,
        )
        sim.integrator = {"wh": "whfast"}.get(scenario.integrator, scenario.integrator)
        if scenario.is_rotating:
            sim.OMEGA, sim.OMEGAZ = scenario.omega, scenario.omega_z
        if scenario.boundary == "none":
            sim.root_size = 4 * np.abs(particles.position).max()
        else:
            # Its root boxes are cubes. As few as possible is its fastest choice.
            sim.root_size = side = min(scenario.box.size)
            sim.N_root_x, sim.N_root_y = (round(length / side) for length in scenario.box.size[:2])
            sim.N_ghost_x, sim.N_ghost_y = (scenario.box.ghost_boxes or [1, 1])[:2]
            sim.boundary = scenario.boundary
        sim.gravity = {"tree": "tree", "direct": "basic"}[scenario.gravity.method] if scenario.has_gravity else "none"
        sim.opening_angle2 = angle**2
        if scenario.collisions.model == "hard":
            self._law = _compiled_law(scenario.collisions.restitution)
            sim.collision, sim.collision_resolve = search, "hardsphere"
            sim.minimum_collision_velocity = scenario.collisions.min_rebound_speed
            sim._coefficient_of_restitution = ctypes.cast(self._law.address, type(sim._coefficient_of_restitution))
        for mass, radius, (x, y, z), (vx, vy, vz) in zip(
            particles.mass.tolist(),
            particles.radius.tolist(),
            particles.position.tolist(),
            particles.velocity.tolist(),
        ):
            sim.add(rebound.Particle(m=mass, r=radius, x=x, y=y, z=z, vx=vx, vy=vy, vz=vz))

    def wrap_before_gravity(self):
        """Sum directly, after wrapping. Left alone, it gives a particle that has just crossed other images."""

        def gravity(pointer):
            rebound.clibrebound.reb_boundary_check(pointer)
            rebound.clibrebound.reb_gravity_basic_calculate_acceleration(pointer)

        self._gravity = type(self.sim._gravity_custom)(gravity)
        self.sim.gravity, self.sim._gravity_custom = "custom", self._gravity

    def run(self, steps):
        self.sim.steps(steps)

    def accelerations(self):
        rebound.clibrebound.reb_simulation_update_acceleration(ctypes.byref(self.sim))
        return np.array([(p.ax, p.ay, p.az) for p in self.sim.particles])

    def state(self):
        """Positions and velocities, in the order given."""
        position, velocity = np.empty((2, self.sim.N, 3))
        self.sim.serialize_particle_data(xyz=position, vxvyvz=velocity)
        return position, velocity
