"""The mutual walk, against direct sums. The net force is left in, so that the walk alone must keep momentum."""

import numpy as np
import pytest

import ringsim_mpi as rs
from benchmarks.reference.direct_sum import direct_sum, force_error
from ringsim_mpi.gravity import tree
from tests.support import NO_COLLISIONS, SPACE, accelerations, alone, cloud, scenario

pytestmark = pytest.mark.mpi

MUTUAL = SPACE | NO_COLLISIONS | {"gravity.mutual": True}


def binary(kind):
    """A body, and a smaller one ten of its radii away."""
    both = cloud(3000, [2.4, 2, 1.6], seed=1)
    both.position[2000:] = 0.3 * both.position[2000:] + [8, 6, 0]
    both.mass[2000:] *= 0.03
    if kind == "some massless":
        both.mass[::3] = 0
    if kind == "strays":
        both.position[:5] *= np.geomspace(30, 1e6, 5)[:, None]
    if kind == "lattice":
        both.position[:1728], both.mass[:1728] = np.indices((12, 12, 12)).reshape(3, -1).T / 6 + 1.5, 1.0
    return both


@pytest.mark.parametrize("kind", ["plain", "some massless", "strays", "lattice"])
def test_no_body_pushes_or_turns_itself_and_the_bits_are_those_of_one_rank(kind, monkeypatch):
    monkeypatch.setattr(tree, "cancel_net_force", lambda *_: None)
    both, settings = binary(kind), scenario(MUTUAL, gravity_precision="double")
    found, exact = accelerations(rs.Simulation(settings, particles=both)), direct_sum(settings, both)
    single = alone(settings, particles=both, threads=2)
    assert np.array_equal(single.accelerations()[np.argsort(single.particles.id)], found)
    forces, typical = both.mass[:, None] * found, np.linalg.norm(exact, axis=1).mean()
    assert np.abs(forces.sum(axis=0)).max() < 1e-13 * np.abs(forces).sum()
    torques = np.cross(both.position, forces)
    assert np.abs(torques.sum(axis=0)).max() < 1e-10 * np.abs(torques).sum()
    assert force_error(found, exact) < 0.005 and np.linalg.norm(found - exact, axis=1).max() < 0.1 * typical
    on_moon = both.mass[2000:] @ found[2000:], both.mass[2000:] @ exact[2000:]
    assert np.linalg.norm(on_moon[0] - on_moon[1]) < 5e-4 * np.linalg.norm(on_moon[1])


@pytest.mark.parametrize("mutual", [True, False])
@pytest.mark.parametrize("heavy", [1.0, 1e4], ids=["alike", "one dominates"])
def test_an_isolated_system_has_no_net_force_or_torque_wherever_it_lies(mutual, heavy):
    body = cloud(3000, [2.4, 2, 1.6], seed=2)
    body.mass[0] *= heavy
    lever = body.position.copy()
    body.position += [1e5, 0, 0]
    forces = body.mass[:, None] * accelerations(rs.Simulation(scenario(MUTUAL, gravity_mutual=mutual), particles=body))
    for vectors in forces, np.cross(lever, forces):
        assert np.abs(vectors.sum(axis=0)).max() < 1e-10 * np.abs(vectors).sum()
