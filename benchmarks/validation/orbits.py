"""The integrators, J2, Pluto and a star cluster."""

import numpy as np

import ringsim_mpi as rs
from benchmarks.figures import finish, panels
from benchmarks.reference.direct_sum import direct_sum
from benchmarks.reference.kepler import after_pericentre

ORDERS = {"euler": 1, "symplectic_euler": 1, "leapfrog": 2, "leapfrog_kdk": 2, "wh": 2, "rk4": 4, "hermite": 4}
SYMPLECTIC = ("symplectic_euler", "leapfrog", "leapfrog_kdk", "wh")
DAYS_A_MYR = 365.25e6


def elements_of(simulation):
    state = rs.Snapshot(simulation.scenario, simulation.steps, simulation.time, simulation.gather(), None)
    return rs.analysis.orbital_elements(state)


def two_body(integrator, steps_per_orbit, **settings):
    overrides = {"time.integrator": integrator, "time.steps_per_orbit": steps_per_orbit}
    overrides |= {key.replace("_", ".", 1): value for key, value in settings.items()}
    return rs.Simulation(rs.Scenario.load("two-body", overrides), threads=1)


def kepler_error(integrator, steps_per_orbit):
    """In the relative position, after three quarters of an orbit from the apocentre."""
    simulation = two_body(integrator, steps_per_orbit)
    simulation.run(orbits=0.75)
    exact, _ = after_pericentre(1.0, 0.4, 0.6, np.pi + simulation.time)
    return float(np.linalg.norm(np.diff(simulation.gather().position, axis=0) - exact))


def measured_order(integrator):
    steps = 64_000 if ORDERS[integrator] == 1 else 2000
    return float(np.log2(kepler_error(integrator, steps) / kepler_error(integrator, 2 * steps)))


def energy_errors(simulation, samples, steps):
    start, errors = simulation.measure()["energy"], []
    for _ in range(samples):
        simulation.run(steps)
        errors.append(abs(simulation.measure()["energy"] / start - 1))
    return np.array(errors)


def integrators():
    """Each one's order, and SINGS's figures 7 and 8: energy error against time, and against the step."""
    figure, (convergence, by_time, by_step) = panels(3, height=4.1)
    counts, orders, growth = [100, 200, 500, 1000, 2000, 5000, 10_000], {}, {}
    for name in ORDERS:
        orders[name] = measured_order(name)
        convergence.loglog(counts, [kepler_error(name, count) for count in counts], "o-", markersize=3)
        errors = energy_errors(two_body(name, 500), 6000, 81).reshape(100, -1).max(axis=1)
        growth[name] = errors[-10:].max() / errors[:10].max()
        by_time.loglog(np.arange(1, 101) * 60 * 81 / 500, errors)
        worst = [energy_errors(two_body(name, count), 200, count // 20).max() for count in counts]
        by_step.loglog(2 * np.pi / np.array(counts), worst, "o-", markersize=3)
    convergence.set(xlabel="steps an orbit", ylabel="error in position", title="A Kepler orbit of e = 0.6")
    by_time.set(xlabel="orbits", ylabel="largest |ΔE / E| in ten orbits", title="At 500 steps an orbit")
    by_step.set(xlabel="step", ylabel="largest |ΔE / E|", title="Over ten orbits")
    figure.legend(by_step.lines, ORDERS, loc="outside lower center", ncols=len(ORDERS), frameon=False)
    finish(figure, "integrators")
    converge = all(abs(orders[name] - order) < 0.1 for name, order in ORDERS.items())
    return converge and all(growth[name] < 1.05 for name in SYMPLECTIC), {"orders": orders, "energy_growth": growth}


def cluster_forces():
    """SINGS's figure 3: the mean relative error of the tree's forces against the opening angle, over 100 clusters."""
    angles, errors = np.arange(1, 15) / 10, {False: [], True: []}
    for seed in range(100):
        scenario = rs.Scenario.load("plummer", {"seed": seed, "particles.count": 2000, "box.root_boxes": [1, 1, 1]})
        particles = rs.Simulation(scenario).gather()
        rows = np.arange(0, len(particles), 10)
        exact = direct_sum(scenario, particles, rows=rows)
        for quadrupole, angle in ((quadrupole, angle) for quadrupole in errors for angle in angles):
            settings = scenario.replace({"gravity.opening_angle": angle, "gravity.quadrupole": quadrupole})
            simulation = rs.Simulation(settings, particles=particles, threads=1)
            found = simulation.accelerations()[np.argsort(simulation.particles.id)][rows]
            errors[quadrupole].append(np.mean(np.linalg.norm(found - exact, axis=1) / np.linalg.norm(exact, axis=1)))
    monopole, quadrupole = (np.reshape(values, (-1, len(angles))).mean(axis=0) for values in errors.values())
    figure, (axes,) = panels(1)
    axes.semilogy(angles, monopole, "o-", label="monopoles")
    axes.semilogy(angles, quadrupole, "s-", label="quadrupoles")
    axes.set(xlabel="opening angle", ylabel="mean |Δa| / |a|", title="100 Plummer spheres of 2,000")
    finish(figure, "cluster-forces")
    passed = np.all(np.diff(monopole) > 0) and np.all(quadrupole < monopole)
    return passed, {"angles": angles.tolist(), "monopole": monopole.tolist(), "quadrupole": quadrupole.tolist()}


def precession_ratio(integrator, orbits=400):
    """The apse's rate about an oblate planet, over the closed form 1.5 n J2 (R/p)²."""
    settings = {"physics.G": 1.0, "physics.omega": 1.0, "central": {"mass": 1.0, "radius": 0.4, "j2": 2e-3}}
    settings |= {"bodies": [{"a": 1.0, "e": 0.3}], "time.integrator": integrator, "collisions.model": "none"}
    simulation, history = rs.Simulation(rs.Scenario.from_dict(settings | {"time.steps_per_orbit": 4000})), []
    simulation.run(orbits=orbits, every=6100, callback=lambda s: history.append((s.time, elements_of(s))))
    apse = np.unwrap(np.radians([elements.argument_of_pericentre[0] for _, elements in history]))
    return float(np.polyfit([time for time, _ in history], apse, 1)[0] / (1.5 * 2e-3 * (0.4 / (1 - 0.3**2)) ** 2))


def precession():
    ratios = {name: precession_ratio(name) for name in ("wh", "leapfrog", "rk4")}
    return all(abs(ratio - 1) < 0.01 for ratio in ratios.values()), ratios


def _strongest_period(times, values, shortest, longest):
    periods = np.geomspace(shortest, longest, 2000)
    windowed = (values - values.mean()) * np.hanning(len(values))
    return float(periods[np.argmax([abs(windowed @ np.exp(2j * np.pi * times / period)) for period in periods])])


def pluto():
    """The REBOUND paper's figure 5: 200 million years at 40-day steps."""
    simulation, rows = rs.Simulation(rs.Scenario.load("outer-solar-system", {"time.end": 200 * DAYS_A_MYR})), []
    start = simulation.measure()["energy"]

    def note(_):
        elements, error = elements_of(simulation), abs(simulation.measure()["energy"] / start - 1)
        rows.append((simulation.time / DAYS_A_MYR, elements.argument_of_pericentre[-1], error))

    simulation.run(callback=note, every=200_003)
    times, argument, errors = np.transpose(rows)
    figure, (axes,) = panels(1, width=10, height=3.4)
    axes.plot(times, argument, linewidth=0.6)
    axes.set(xlabel="million years", ylabel="argument of perihelion (degrees)", title="Pluto", xlim=(0, 200))
    finish(figure, "pluto")
    # The slow period shows in the swing of the libration, taken over each of its cycles.
    fast = _strongest_period(times, argument, 1, 100)
    width = round(fast / (times[1] - times[0]))
    swing = np.lib.stride_tricks.sliding_window_view(argument, width).std(axis=1)
    slow = _strongest_period(times[: len(swing)], swing, 8, 100)
    passed = abs(fast / 3.8 - 1) < 0.05 and abs(slow / 34 - 1) < 0.1 and errors.max() < 3e-7
    return passed, {"periods": [fast, slow], "range": [argument.min(), argument.max()], "energy_error": errors.max()}


def virial_history(count, end):
    """Rows of 2K/|W|, the half-mass radius and the energy, at unit times."""
    simulation, rows = rs.Simulation(rs.Scenario.load("plummer", {"particles.count": count}), threads=1), []
    for time in range(end + 1):
        simulation.run(64 if time else 0)
        particles, energy = simulation.gather(), simulation.measure()["energy"]
        kinetic = 0.5 * particles.mass @ np.sum(particles.velocity**2, axis=1)
        radii = np.linalg.norm(particles.position - np.median(particles.position, axis=0), axis=1)
        rows.append((2 * kinetic / (kinetic - energy), np.median(radii), energy))
    return np.transpose(rows)


def plummer():
    """100,000 stars for ten crossing times. The model's half-mass radius is 0.769."""
    ratio, radius, energy = virial_history(100_000, 28)
    figures = {"virial_ratio": [ratio.min(), ratio.max()], "half_mass_radius": [radius.min(), radius.max()]}
    passed = np.abs(ratio - 1).max() < 0.02 and np.abs(radius / 0.769 - 1).max() < 0.02
    return passed, figures | {"energy_error": np.abs(energy / energy[0] - 1).max()}


CASES = (integrators, cluster_forces, precession, plummer, pluto)
