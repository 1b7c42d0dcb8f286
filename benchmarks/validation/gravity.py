"""The accuracy of forces."""

import time

import numpy as np

import ringsim_mpi as rs
from benchmarks.figures import finish, panels
from benchmarks.reference.direct_sum import direct_sum, force_error, lattice_sum
from benchmarks.reference.rings import evolved, tiled_wakes
from benchmarks.speed import ErrorGauge


def in_id_order(simulation, at=0.0):
    found = simulation.accelerations(at)
    return found[np.argsort(simulation.particles.id)]


def force_errors():
    """Rein & Liu's figure 4: random particles in a box. 1,000 as there, and 30,000, where the tree's cost shows."""
    angles, figures = [0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.7, 1.0], {}
    figure, (by_angle, by_time) = panels(2)
    for count, style in ((1000, ":"), (30000, "-")):
        random = np.random.default_rng(0)
        particles = rs.Particles(position=random.uniform(-1, 1, (count, 3)), mass=random.uniform(0, 1, count))
        scenario = rs.Scenario.from_dict({"physics.G": 1.0, "time.dt": 1.0, "collisions.model": "none"})
        exact = direct_sum(scenario, particles, rows=np.arange(1000))
        for order, colour in (("monopole", "C0"), ("quadrupole", "C1")):
            errors, seconds = [], []
            for angle in angles:
                changes = {"gravity.opening_angle": angle, "gravity.quadrupole": order == "quadrupole"}
                simulation = rs.Simulation(scenario.replace(changes), particles=particles, threads=1)
                errors.append(force_error(in_id_order(simulation)[:1000], exact))
                seconds.append(min(_seconds(simulation.accelerations) for _ in range(3)) / count)
            by_angle.loglog(angles, errors, "o" + style, c=colour, ms=3, label=f"{order}, {count:,} particles")
            by_time.loglog(1e6 * np.array(seconds), errors, "o" + style, c=colour, ms=3)
            figures[f"{order}, {count}"] = dict(zip(angles, (float(f"{error:.2g}") for error in errors)))
    by_angle.set(xlabel="opening angle", ylabel="force error")
    by_time.set(xlabel="time a particle (µs)", ylabel="force error")
    finish(figure, "force-errors")
    return all(figures["quadrupole, 30000"][a] < figures["monopole, 30000"][a] / 2 for a in angles[:-1]), figures


def _seconds(action):
    started = time.perf_counter()
    action()
    return time.perf_counter() - started


def far_field():
    """The share of the difference between one ghost ring and the infinite lattice that `far_field` removes."""
    scenario, particles = tiled_wakes(1, settings={"gravity.method": "direct"})
    rows, removed = np.arange(0, len(particles), 150), {}
    for offset in (0.0, 0.13, 0.3, 0.49, 0.75):
        at = offset / (1.5 * scenario.omega)
        converged = lattice_sum(scenario, particles, at, rows)
        plain, added = (
            in_id_order(rs.Simulation(scenario.replace({"gravity.far_field": wanted}), particles=particles), at)[rows]
            for wanted in (False, True)
        )
        removed[offset] = round(1 - force_error(added, converged) / force_error(plain, converged), 4)
    return min(removed.values()) >= 0.9, {"removed_by_offset": removed}


RINGS = {
    "a-ring": {},
    "thin": {"particles.radius": [1.0, 4.0], "particles.optical_depth": 0.35, "box.size": [407.0, 407.0]},
    "small": {"box.size": [77.7, 77.7]},
    "one size": {"particles.radius": 1.0, "box.size": [150.0, 150.0]},
    "many sizes": {"particles.radius": [0.3, 6.0]},
    "dense": {"particles.radius": [0.8, 1.6], "particles.optical_depth": 1.5},
    "no wakes": {"particles.density": 150.0},
}


def ring_forces():
    """The error at the defaults over REBOUND's at θ = 0.7, on variants of `a-ring` evolved for about an orbit."""
    ratios = {}
    for name, settings in RINGS.items():
        scenario, particles = evolved({"box.size": [160.0, 160.0]} | settings, orbits=1.0)
        gauge = ErrorGauge(scenario, particles)
        ratios[name] = round(gauge.ours(scenario) / gauge.theirs(0.7), 2)
    return max(ratios.values()) <= 0.9, ratios


CASES = [force_errors, ring_forces, far_field]
