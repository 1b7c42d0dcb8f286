"""A whole ring's viscosity, a moon's birth, and a ring about a lumpy body."""

import math
import tempfile
import warnings

import numpy as np

import ringsim_mpi as rs
from benchmarks.figures import finish, panels

VISCOSITIES = ("nu_trans", "nu_coll", "nu_grav")


def _rows(simulation, orbits, every):
    rows = [simulation.measure()]
    simulation.run(orbits=orbits, callback=lambda s: rows.append(s.measure()), every=every)
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _look(simulation, analyse):
    with tempfile.TemporaryDirectory() as folder:
        simulation.save(f"{folder}/state.h5")
        return analyse(f"{folder}/state.h5")


def _ring_and_patch(particles, settings, width, settle, orbits):
    """The viscosities of a whole ring of unit radius, its spreading, and those of patches at its annuli's depths."""
    settings = settings | {"physics.G": 1.0, "physics.omega": 1.0, "collisions.restitution": 0.5}
    disc = {"generator": "disc", "inner_radius": 1 - width / 2, "outer_radius": 1 + width / 2, "surface_exponent": 0.0}
    disc |= {"eccentricity": 2 * particles["radius"], "inclination": math.degrees(2 * particles["radius"])}
    planet = {"central.mass": 1.0, "central.collisionless": True, "particles": particles | disc}
    ring = rs.Simulation(rs.Scenario.from_dict(settings | planet))
    ring.run(orbits=settle)
    early = _rows(ring, orbits / 2, 10)
    profile = _look(ring, lambda state: rs.analysis.radial_profile(state, 32))
    late = _rows(ring, orbits / 2, 10)
    found = {name: np.mean([*early[name][1:], *late[name][1:]]) for name in VISCOSITIES if name in late}
    spreading = (late["ring_width"][-1] ** 2 - early["ring_width"][0] ** 2) / 12 / (6 * math.tau * orbits)

    depths, patches = np.array([0.4, 0.7, 1.0]) * particles["optical_depth"], []
    for depth in depths:
        patch = {"particles": particles | {"generator": "ring_patch", "optical_depth": float(depth)}}
        simulation = rs.Simulation(
            rs.Scenario.from_dict(settings | patch | {"box.size": [260 * particles["radius"]] * 2})
        )
        simulation.run(orbits=settle)
        columns = _rows(simulation, orbits, 10)
        patches.append(sum(columns[name][1:].mean() for name in found))
    # The edges are thinner than the middle, so each annulus takes the viscosity of a patch of its own depth.
    of_annuli = np.polyval(np.polyfit(depths, patches, 2), profile.coverage)
    in_patch = np.average(np.maximum(of_annuli, 0), weights=profile.coverage * profile.position**0.5)
    total = sum(found.values())
    figures = {name: value / particles["radius"] ** 2 for name, value in found.items()}
    count = ring.performance()["particles"]
    return figures | {"over_spreading": total / spreading, "over_patch": total / in_patch, "particles": count}


def ring_viscosity():
    """The ring with wakes is five Toomre wavelengths wide. The patches are averaged over the same orbits as it."""
    plain, lasting = {"gravity.method": "none", "time.steps_per_orbit": 300}, {"collisions.lasting": True}
    size = {"radius": 1e-3, "optical_depth": 0.6}
    figures = {
        "no gravity": _ring_and_patch(size | {"hill_ratio": 0.1}, plain, 0.05, 3, 6),
        "wakes": _ring_and_patch(size | {"hill_ratio": 0.7}, lasting | {"time.steps_per_orbit": 300}, 0.16, 3, 4),
    }
    ratios = [case[name] for case in figures.values() for name in ("over_spreading", "over_patch")]
    return max(abs(ratio - 1) for ratio in ratios) <= 0.1, figures


def _moon(seed, merges):
    settings = rs.Scenario.load("moon-formation", {"seed": seed, "collisions.tidal_mergers": merges})
    simulation = rs.Simulation(settings, threads=1)
    disc = simulation.gather().mass[1:].sum()
    first = simulation.measure()
    simulation.run()
    last = simulation.measure()
    moon, log = _look(simulation, lambda state: rs.analysis.clumps(state, fewest=1)), simulation.events()
    momentum = last["angular_momentum_z"] + last["removed_angular_momentum"]
    return {
        "mass": moon.mass[0] / disc,
        "a": moon.a[0],
        "e": moon.e[0],
        "absorbed": log["mass"][log["kind"] == "absorption"].sum() / disc,
        "escaped": log["mass"][log["kind"] == "escape"].sum() / disc,
        "energy_error": (last["energy"] + last["dissipated"] + last["removed_energy"]) / first["energy"] - 1,
        "momentum_error": momentum / first["angular_momentum_z"] - 1,
    }


def _moons(merges):
    """Kokubo, Ida & Makino (2000) find a moon of 10 to 55% of the disc, just outside the Roche limit."""
    with warnings.catch_warnings(action="ignore"):
        moons = [_moon(seed, merges) for seed in range(1, 6)]
    figures = {name: [float(f"{moon[name]:.3g}") for moon in moons] for name in moons[0]}
    is_as_published = all(0.1 <= moon["mass"] <= 0.55 and 1 < moon["a"] < 1.8 for moon in moons)
    return is_as_published and np.abs([figures["energy_error"], figures["momentum_error"]]).max() < 0.02, figures


def rubble_moons():
    return _moons(merges=False)


def merged_moons():
    return _moons(merges=True)


def resonance():
    """`chariklo` beside a round body. Whether it confines the ring is a finding; it must at least stir it."""
    (figure, (*unrolled, growth)), figures = panels(3), {}
    for axes, (name, settings) in zip(unrolled, {"with the anomaly": {}, "round": {"central.anomaly": 0.0}}.items()):
        simulation = rs.Simulation(rs.Scenario.load("chariklo", settings))
        scenario = simulation.scenario
        columns = _rows(simulation, scenario.time.orbits, scenario.output.diagnostics_every)
        x, y, _ = simulation.gather().position[1:].T / 1e3
        axes.plot(np.degrees(np.arctan2(y, x)), np.hypot(x, y), ".", markersize=1)
        axes.set(title=name, xlabel="azimuth (degrees)", ylabel="distance (km)", ylim=(330, 460))
        growth.semilogy(columns["time"] / scenario.period, columns["rms_eccentricity"], label=name)
        figures[name] = {
            "eccentricity": columns["rms_eccentricity"][-1],
            "width_km": [columns["ring_width"][k] / 1e3 for k in (0, -1)],
            "radius_km": [columns["ring_radius"][k] / 1e3 for k in (0, -1)],
            "m1_km": _look(simulation, rs.analysis.azimuthal_modes).amplitude[0] / 1e3,
        }
    growth.set(xlabel="orbits", ylabel="root-mean-square eccentricity")
    finish(figure, "resonance")
    lumpy, control = (case["eccentricity"] for case in figures.values())
    return lumpy > 0.03 and control < 0.003, figures


CASES = [ring_viscosity, rubble_moons, merged_moons, resonance]
