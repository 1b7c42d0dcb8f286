"""A script's force gives what Python gives for it, and is right where it depends on velocity, however stiffly."""

import math

import numpy as np
import pytest

import ringsim_mpi as rs
from tests.support import alone, bits, cloud, everyone, scenario

FREE = {"gravity.method": "none", "collisions.model": "none"}
PATCH = {"physics": {"G": 1.0, "omega": 1.0}, "box.size": [20.0, 20.0]}
RATE, GM, A, TABLE = 1.0, 3.7931206e16, 130_000_000, np.array([1.0, 2.0])


def after(steps, force, settings, **particle):
    simulation = rs.Simulation(scenario(FREE, settings), particles=rs.Particles(**particle), force=force, threads=1)
    simulation.run(steps)
    return simulation.gather()


@pytest.mark.parametrize("model", ["none", "event"])
def test_grains_drift_and_settle_in_a_gas_at_their_terminal_speeds(model):
    """The step is 0.006/Ω. The drift is the steady solution of Hill's equations, and the fall a slow root."""
    stopping, lag = np.array([1e-5, 1e-3, 3e-3, 1e-2, 0.1]), 0.05

    def drag(particles, time):
        gas = np.outer(-1.5 * particles.position[:, 0] - lag, [0, 1, 0])
        return (gas - particles.velocity) / stopping[particles.id, None]

    grains = {"position": [[1, y, 1] for y in range(5)], "velocity": [[0, -1.5, 0]] * 5, "mass": 1.0, "radius": 0.01}
    first, last = (after(steps, drag, PATCH | {"collisions.model": model}, **grains).position for steps in (200, 700))
    assert (first - last)[:, 0] / math.pi == pytest.approx(2 * lag * stopping / (1 + stopping**2), rel=2e-3, abs=2e-8)
    slow_root = 2 * stopping / (1 + np.sqrt(1 - 4 * stopping**2))
    assert np.log(first / last)[:, 2] / math.pi == pytest.approx(slow_root, rel=2e-3)


@pytest.mark.parametrize("integrator", ["leapfrog", "wh", "leapfrog_kdk"])
def test_dust_spirals_toward_a_star_as_it_should(integrator):
    """The gas lags the orbit by the share η, so a grain drifts at 2η St/(1 + St²) (Weidenschilling 1977)."""
    stopping, eta = np.array([1.0, 1e-4, 1e-3, 1e-2]), 2e-3

    def drag(particles, time):
        x, y, _ = particles.position.T
        gas = np.column_stack([-y, x, 0 * x]) * ((1 - eta) * (x * x + y * y + 1e-30) ** -0.75)[:, None]
        return (gas - particles.velocity) * ((particles.id > 0) / stopping[particles.id])[:, None]

    settings = {"physics.G": 1.0, "central.id": 0, "time.dt": math.tau / 1000, "time.integrator": integrator}
    grains = {
        "position": [[0, 0, 0], *[[1, 0, 0]] * 3],
        "velocity": [[0, 0, 0], *[[0, 1, 0]] * 3],
        "mass": [1, 0, 0, 0],
    }
    first, last = (np.linalg.norm(after(n, drag, settings, **grains).position[1:], axis=1) for n in (100, 600))
    assert (first - last) / math.pi == pytest.approx(2 * eta * stopping[1:], rel=0.02)


@pytest.mark.parametrize("integrator", ["leapfrog", "leapfrog_kdk"])
def test_a_quadratic_drag_is_of_second_order(integrator):
    def drag(particles, time):
        return -particles.velocity * np.linalg.norm(particles.velocity, axis=1, keepdims=True)

    def error(steps):
        settings = {"time.dt": 2 / steps, "time.integrator": integrator}
        end = after(steps, drag, settings, position=[[0, 0, 0]], velocity=[[0.6, 0.8, 0]])
        return abs(np.linalg.norm(end.position) - math.log(3))

    assert error(40) < 1e-3 and error(40) / error(160) == pytest.approx(16, rel=0.15)


def test_a_magnetic_field_does_no_work():
    @rs.ParticleForce
    def lorentz(position, velocity, mass, radius, time):
        field = 1.0 + 0.3 * math.sin(position[0])
        return field * velocity[1], -field * velocity[0], 0.0

    end = after(2000, lorentz, {"time.dt": 0.3}, position=[[0, 0, 0]], velocity=[[0.6, 0.8, 0]])
    assert np.linalg.norm(end.velocity) == pytest.approx(1, abs=1e-9)


def test_a_random_force_with_drag_keeps_its_temperature():
    draws = np.random.default_rng(0)

    def bath(particles, time):
        return -particles.velocity + draws.normal(size=particles.velocity.shape) * math.sqrt(2 / 0.02)

    end = after(200, bath, {"time.dt": 0.02}, position=draws.normal(size=(2000, 3)))
    assert end.velocity.var() == pytest.approx(1, rel=0.06)


def test_a_force_of_place_alone_is_found_once_a_step():
    times = []
    after(5, lambda p, time: times.append(time) or -p.position, {"time.dt": 1.0}, position=[[1, 0, 0]])
    assert times == [0.5, 1.5, 2.5, 3.5, 4.5]


@pytest.mark.mpi
def test_a_stiff_force_keeps_its_bits_on_any_ranks_and_across_a_restart(shared_path):
    @rs.ParticleForce
    def drag(position, velocity, mass, radius, time, number):
        vx, vy, vz = velocity[0], velocity[1] + 1.5 * position[0], velocity[2]
        rate = 10.0 ** (number % 5) * math.sqrt(vx * vx + vy * vy + vz * vz)
        return -rate * vx, -rate * vy, -rate * vz

    settings, particles = scenario(PATCH, FREE, box_root_boxes=[4, 4]), cloud(200, [20, 20, 1], speed=1.0)
    together, single = (
        rs.Simulation(settings, particles=particles, force=drag),
        alone(settings, particles=particles, force=drag),
    )
    together.run(5)
    together.save(shared_path / "half.h5")
    resumed = rs.Simulation.resume(shared_path / "half.h5", force=drag)
    resumed.run(5)
    single.run(10)
    assert bits(everyone(resumed)) == bits(single.gather())


def test_each_simulation_takes_the_globals_of_its_own_time(monkeypatch):
    force = rs.ParticleForce(lambda position, velocity, mass, radius, time: (RATE, 0.0, 0.0))
    for rate in 0.1, 3.0:
        monkeypatch.setitem(globals(), "RATE", rate)
        end = after(1, force, {"time.dt": 1.0}, position=[[0, 0, 0]])
        assert end.velocity[0, 0] == force(end, 0.0)[0, 0] == rate


def imports(position, velocity, mass, radius, time):
    import cmath

    return 0.0, 0.0, cmath.e.real


@pytest.mark.parametrize(
    ("law", "cause"),
    [
        (lambda position, velocity, mass, radius, time: (0.0, 0.0, GM / A**3), "other results"),
        (lambda position, velocity, mass, radius, time: (0.0, 0.0, 10 ** -len(position)), "other results"),
        (lambda position, velocity, mass, radius, time: (0.0, 0.0, float(f"{mass:.1f}")), "cannot compile"),
        (imports, "cannot compile"),
    ],
)
def test_a_force_that_compiling_would_change_is_interpreted(law, cause):
    with pytest.warns(rs.RingsimWarning, match=cause):
        end = after(1, rs.ParticleForce(law), {"time.dt": 1.0}, position=[[0, 0, 0]], mass=2.0)
    assert end.velocity[0, 2] == law((0, 0, 0), (0, 0, 0), 2.0, 0.0, 0.0)[2]


def test_so_is_such_a_restitution():
    pair = rs.Particles(position=[[0, 0, 0], [2.5, 0, 0]], velocity=[[1, 0, 0], [0, 0, 0]], mass=1.0, radius=1.0)
    with pytest.warns(rs.RingsimWarning, match="other results"):
        settings = scenario({"gravity.method": "none", "time.dt": 0.1})
        simulation = rs.Simulation(settings, particles=pair, restitution=lambda speed: 2 ** -len(TABLE))
    simulation.run(10)
    assert np.diff(simulation.gather().velocity[:, 0])[0] == pytest.approx(0.25)


def test_an_index_past_the_end_is_an_error():
    force = rs.ParticleForce(lambda position, velocity, mass, radius, time, number: (TABLE[number], 0.0, 0.0))
    assert after(1, force, {"time.dt": 1.0}, position=np.eye(3)[:2]).velocity[:, 0].tolist() == [1, 2]
    with pytest.raises(IndexError):
        after(1, force, {"time.dt": 1.0}, position=np.eye(3))
