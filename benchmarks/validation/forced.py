"""Patches that a density wave or a moon forces."""

import math
import warnings

import numpy as np

import ringsim_mpi as rs
from benchmarks.figures import finish, panels
from benchmarks.reference.forcing import amplitude_after_passing, work_of_stresses

PLAIN = {"physics.G": 1.0, "physics.omega": 1.0, "gravity.method": "none", "collisions.restitution": 0.5}
PLAIN |= {"collisions.lasting": False, "collisions.detection": "overlap", "time.adaptive": False}


def rows_of(simulation, orbits, every):
    rows = [simulation.measure()]
    simulation.run(orbits=orbits, callback=lambda s: rows.append(s.measure()), every=every)
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _breathing(settings, q, settle, orbits):
    """The mean of P_xy in each orbit, and the dissipation over the stresses' work."""
    simulation = rs.Simulation(settings.replace({"box.nonlinearity": q}), threads=1)
    simulation.run(orbits=settle)
    columns = rows_of(simulation, orbits, 1)
    work = work_of_stresses(columns, simulation.scenario, simulation.gather().mass.sum())
    return columns["stress_xy"][1:].reshape(orbits, -1).mean(axis=1), np.ptp(columns["dissipated"]) / work


def _patch(settings):
    particles = {"generator": "ring_patch", "optical_depth": 0.5, "radius": 1.0, "mass": 1.0}
    return rs.Scenario.from_dict(PLAIN | {"box.size": [160.0, 50.0], "particles": particles} | settings)


def stress_work():
    """At q = 0.6. The ring holds half an orbit's work as heat, so it must have settled well."""
    wakes = {
        "gravity.method": "tree",
        "particles.hill_ratio": 0.7,
        "box.size": [200.0, 80.0],
    }
    models = {
        "hard": _patch({}),
        "lasting": _patch({"collisions.lasting": True}),
        "soft": _patch({"collisions.model": "soft"}),
        "wakes": _patch({"collisions.lasting": True, "gravity.softening": 0.1}).replace(wakes),
    }
    figures = {name: _breathing(settings, 0.6, 8, 12)[1] for name, settings in models.items()}
    return all(abs(ratio - 1) <= 0.02 for ratio in figures.values()), figures


def flux_reversal():
    """The shear reverses for part of an orbit above 3/4, and the flux of a constant viscosity above √3/2."""
    nonlinearities = np.array([0.0, 0.3, 0.5, 0.6, 0.7, 0.75, 0.8, 0.85, 0.9])
    fluxes = np.array([_breathing(_patch({"collisions.lasting": True}), float(q), 2, 4)[0] for q in nonlinearities])
    fluxes /= fluxes[0].mean()
    means, (figure, (axes,)) = fluxes.mean(axis=1), panels(1)
    first = int(np.argmax(means < 0))
    reversal = np.interp(0, means[[first, first - 1]], nonlinearities[[first, first - 1]])
    axes.errorbar(nonlinearities, means, fluxes.std(axis=1, ddof=1) / 2, marker="o", label="τ = 0.5, ε = 0.5")
    q = np.linspace(0, 0.93, 100)
    axes.plot(q, (1 - 4 * q * q / 3) / (1 - q * q) ** 1.5, "--", label="a constant viscosity")
    axes.axhline(0, color="grey", linewidth=0.6)
    axes.set(xlabel="nonlinearity q", ylabel="mean P_xy, over that at q = 0", ylim=(-4, 2))
    axes.set_title(f"The flux reverses at q = {reversal:.2f}")
    axes.legend()
    finish(figure, "flux")
    is_single = first > 0 and np.all(means[first:] < 0)
    return is_single and reversal < math.sqrt(3) / 2, {"reversal": reversal, "flux": means.round(2).tolist()}


def wake_damping():
    """A whole ring beside a moon, and a patch of its middle. Both count random motion as eccentricity."""
    distance, orbits, radius = 0.04, 10, 1.4e-4
    mass, spheres = 0.035 * distance**3 / 2.24, {"optical_depth": 0.3, "radius": radius, "mass": 1e-20}
    shared = PLAIN | {"time.steps_per_orbit": 250}
    disc = {"generator": "disc", "inner_radius": 1 - distance / 8, "outer_radius": 1 + distance / 8, "test": True}
    disc |= {"eccentricity": 2 * radius, "inclination": math.degrees(2 * radius)}
    system = {"central.mass": 1.0, "central.collisionless": True, "gravity.method": "direct"}
    moon = {"bodies": [{"mass": mass, "a": 1 - distance, "collisionless": True}]}
    ring = rs.Simulation(rs.Scenario.from_dict(shared | system | moon | {"particles": spheres | disc}))
    ring.run(orbits=orbits)
    since, eccentricity = _since_passing(ring.gather(), distance)
    edges = np.arange(1.0, orbits - 0.5, 1.0)
    in_ring = [np.sqrt(np.mean(eccentricity[(since > low) & (since < low + 1)] ** 2)) for low in edges[:-1]]

    passing = {"moon": {"mass": mass, "distance": distance}, "box.size": [200 * radius, 60 * radius]}
    patch = rs.Simulation(
        rs.Scenario.from_dict(shared | passing | {"particles": spheres | {"generator": "ring_patch"}})
    )
    columns = rows_of(patch, edges[-1], 2)
    total2 = columns["wake_amplitude"] ** 2 + columns["sigma_x"] ** 2 + 4 * columns["sigma_y"] ** 2
    in_patch = np.sqrt(total2[1:].reshape(len(edges), -1).mean(axis=1))[1:]

    (figure, (axes,)), undamped = panels(1), columns["wake_amplitude"][0]
    axes.plot(edges[:-1] + 0.5, in_ring / undamped, "o", label=f"a whole ring of {len(ring.gather()):,} particles")
    axes.plot(edges[:-1] + 0.5, in_patch / undamped, label=f"a patch of {len(patch.gather()):,}")
    axes.set(xlabel="orbits since passing the moon", ylabel="eccentricity, over the closed form's", ylim=(0, 1.15))
    axes.legend()
    finish(figure, "wake")
    figures = {"ring": (in_ring / undamped).round(3).tolist(), "patch": (in_patch / undamped).round(3).tolist()}
    return np.abs(in_ring - in_patch).max() < 0.05 * undamped and in_ring[-1] < 0.75 * undamped, figures


def _since_passing(particles, distance):
    """In orbits, and the eccentricities, of those in the middle of the ring."""
    (x, y, _), (vx, vy, _) = (
        (particles.position - particles.position[0]).T,
        (particles.velocity - particles.velocity[0]).T,
    )
    with np.errstate(all="ignore"):
        momentum, azimuth = x * vy - y * vx, np.arctan2(y, x)
        eccentricity = np.hypot(vy * momentum - np.cos(azimuth), -vx * momentum - np.sin(azimuth))
        since = (azimuth[1] - azimuth) % math.tau / (momentum[1] ** -3 - momentum**-3) / math.tau
    middle = np.abs(momentum**2 - 1) < distance / 50
    return since[middle], eccentricity[middle]


def wake_amplitude():
    """Pan's, against orbits integrated past it."""
    with warnings.catch_warnings(action="ignore"):
        simulation = rs.Simulation(rs.Scenario.load("moon-wake"))
    scenario, found = simulation.scenario, simulation.measure()["wake_amplitude"]
    ratio = found / amplitude_after_passing(
        scenario.physics.G * scenario.moon.mass, scenario.omega, scenario.moon.distance
    )
    return abs(ratio - 1) < 0.02, {"amplitude": found, "over_integrated": ratio}


CASES = [stress_work, flux_reversal, wake_amplitude, wake_damping]
