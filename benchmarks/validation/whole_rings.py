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


def _whole_ring(particles, settings, width, settle, orbits):
    """Its mean viscosities, the viscosity that its spreading shows, and its profile half way through."""
    disc = {"generator": "disc", "inner_radius": 1 - width / 2, "outer_radius": 1 + width / 2, "surface_exponent": 0.0}
    disc |= {"eccentricity": 2 * particles["radius"], "inclination": math.degrees(2 * particles["radius"])}
    planet = {"central.mass": 1.0, "central.collisionless": True, "particles": particles | disc}
    ring = rs.Simulation(rs.Scenario.from_dict(settings | planet))
    ring.run(orbits=settle)
    early = _rows(ring, orbits / 2, 10)
    profile = _look(ring, lambda state: rs.analysis.radial_profile(state, 32))
    late = _rows(ring, orbits / 2, 10)
    found = {name: np.mean([*early[name][1:], *late[name][1:]]) for name in VISCOSITIES if name in late}
    return found, (late["ring_width"][-1] ** 2 - early["ring_width"][0] ** 2) / 12 / (6 * math.tau * orbits), profile


def _patch(particles, settings, size, settle, orbits, box_width=None):
    """The total viscosity of a patch that fills its box, or that is a ringlet in a wider one."""
    patch = {"particles": particles | {"generator": "ring_patch"}, "box.size": size}
    simulation = rs.Simulation(rs.Scenario.from_dict(settings | patch))
    if box_width:
        wider = rs.Scenario.from_dict(settings | patch | {"box.size": [box_width, size[1]]})
        simulation = rs.Simulation(wider, particles=rs.Particles(**simulation.gather().arrays()))
    simulation.run(orbits=settle)
    columns = _rows(simulation, orbits, 10)
    return sum(columns[name][1:].mean() for name in VISCOSITIES if name in columns)


def _ring_and_patches(particles, settings, width, *times):
    """A ring of unit radius, over its spreading, a patch that spans it, and uniform ones at its annuli's depths."""
    settings = settings | {"physics.G": 1.0, "physics.omega": 1.0, "collisions.restitution": 0.5}
    found, spreading, profile = _whole_ring(particles, settings, width, *times)
    across = _patch(particles, settings, [width, 2.0], *times, box_width=1.0)
    depths, square = np.array([0.4, 0.7, 1.0]) * particles["optical_depth"], [260 * particles["radius"]] * 2
    uniform = [_patch(particles | {"optical_depth": float(depth)}, settings, square, *times) for depth in depths]
    of_annuli = np.maximum(np.polyval(np.polyfit(depths, uniform, 2), profile.coverage), 0)
    local = np.average(of_annuli, weights=profile.coverage * profile.position**0.5)
    others = {"over_spreading": spreading, "over_patch": across, "over_uniform_patches": local}
    figures = {name: value / particles["radius"] ** 2 for name, value in found.items()}
    return figures | {name: sum(found.values()) / value for name, value in others.items()}


def ring_viscosity():
    """All are averaged over the same orbits. Uniform patches cannot judge the ring with wakes: it is five Toomre
    wavelengths wide, and wakes need about one to form."""
    plain, lasting = {"gravity.method": "none", "time.steps_per_orbit": 300}, {"collisions.lasting": True}
    plain |= {"collisions.lasting": False}
    size = {"radius": 1e-3, "optical_depth": 0.6}
    smooth = _ring_and_patches(size | {"hill_ratio": 0.1}, plain, 0.05, 3, 6)
    wakes = _ring_and_patches(size | {"hill_ratio": 0.7}, lasting | {"time.steps_per_orbit": 300}, 0.16, 3, 4)
    ratios = [case[name] for case in (smooth, wakes) for name in ("over_spreading", "over_patch")]
    passed = max(abs(ratio - 1) for ratio in [*ratios, smooth["over_uniform_patches"]]) <= 0.1
    return passed, {"no gravity": smooth, "wakes": wakes}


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
