"""Every search against a brute-force one in numpy, which tries all images and knows no nearest one."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ringsim_mpi as rs
from tests.support import PLAIN, cloud, everyone, scenario, shared_out

pytestmark = pytest.mark.mpi


def brute_force(particles, settings, time, look_back):
    pairs = np.transpose(np.triu_indices(len(particles), 1))
    found = shared_out(lambda some: touch(particles, *some.T, settings, time, look_back), pairs)
    return sorted(map(tuple, particles.id[pairs[found]].tolist()))


def touch(particles, a, b, settings, time, look_back):
    size = [*settings.box.size, 0.0][:3] if settings.boundary in ("shear", "periodic") else [0.0] * 3
    dx, dv = ((field[b] - field[a]).T.copy() for field in (particles.position, particles.velocity))
    reach = particles.radius[a] + particles.radius[b]
    found = np.zeros(len(a), bool)
    for image in itertools.product(*(range(-2, 3) if side else [0] for side in size)):
        slide = -1.5 * settings.omega * image[0] * size[0]
        offset = (slide * time + size[1] / 2) % size[1] - size[1] / 2 if slide else 0.0
        apart = dx + np.multiply(image, size)[:, None] + [[0], [offset], [0]]
        velocity = dv + np.array([[0], [slide], [0]])
        closest = np.clip(np.sum(apart * velocity, axis=0) / (np.sum(velocity**2, axis=0) + 1e-300), 0, look_back)
        found |= np.linalg.norm(apart - closest * velocity, axis=0) < reach
    return found


def pairs_found(simulation, comm, time, look_back):
    """Each rank's pairs by id. One across a border must be found on both its ranks, and is kept once."""
    store = simulation._stepper.parts.system.store
    rows = simulation._stepper.parts.contacts.neighbours.find(time, look_back).rows()
    pairs = [tuple(sorted(pair)) for pair in store.bodies.id[rows].tolist()]
    is_shared = (rows[:, 1] >= store.count).tolist()
    own, shared = [], []
    for theirs in comm.allgather(list(zip(pairs, is_shared))):
        for pair, across in theirs:
            (shared if across else own).append(pair)
    shared.sort()
    assert shared[::2] == shared[1::2]
    return sorted(own + shared[::2])


cases = st.fixed_dictionaries(
    {
        "seed": st.integers(0, 10**6),
        "boundary": st.sampled_from(["shear", "shear", "periodic", "open", "none"]),
        "size": st.sampled_from([(12.0, 12.0), (40.0, 4.5), (4.5, 30.0), (4.5, 4.5)]),
        "root_boxes": st.sampled_from([(3, 1), (2, 2), (5, 3), (1, 7)]),
        "count": st.sampled_from([2, 30, 150, 250]),
        "time": st.floats(0, 30),
        "look_back": st.sampled_from([0.0, 0.1]),
        "layout": st.sampled_from(["even", "borders", "lattice", "moonlet"]),
    }
)


def make_case(case, search):
    size, boundary = np.array([*case["size"], 4.5]), case["boundary"]
    is_shear = boundary == "shear"
    settings = scenario(
        PLAIN,
        physics_G=0.0,
        physics_omega=1.0 if is_shear else None,
        box_boundary=boundary,
        box_size=size[: 2 if is_shear else 3],
        box_root_boxes=case["root_boxes"],
        time_dt=0.1,
        collisions_search=search,
    )
    particles = cloud(case["count"], size, case["seed"], radius=0.55, speed=1.0, shear=-1.5 * is_shear)
    if case["layout"] in (
        "borders",
        "lattice",
    ):  # On the root boxes' edges and corners, the box's own included.
        side = size[:2] / case["root_boxes"]
        snapped = np.round((particles.position[:, :2] + size[:2] / 2) / side) * side - size[:2] / 2
        snapped += 0.04 * particles.position[:, :2] if case["layout"] == "borders" else 0
        # They stay in the flow. A pair meets only in its nearest image, so no path may cross half of the box.
        particles.velocity[:, 1] -= 1.5 * is_shear * (snapped[:, 0] - particles.position[:, 0])
        particles.position[:, :2] = snapped
    if case["layout"] == "moonlet":
        particles.radius[0] = size.min() / 2 - 1.2
    return settings, particles


@pytest.mark.parametrize("search", ["tree", "sweep", "direct"])
@given(case=cases)
def test_a_search_finds_exactly_the_pairs_that_brute_force_does(comm, search, case):
    case = comm.broadcast(case)
    settings, particles = make_case(case, search)
    simulation = rs.Simulation(settings, particles=particles)
    # As in a step, particles move on after the trees are built, out of their root boxes and over the edge.
    simulation.particles.position[:] += 0.05 * simulation.particles.velocity
    expected = brute_force(everyone(simulation), settings, case["time"], case["look_back"])
    assert pairs_found(simulation, comm, case["time"], case["look_back"]) == expected


@pytest.mark.parametrize("search", ["tree", "sweep", "direct"])
@pytest.mark.parametrize("time", [0.0, 0.4, 1.1])
def test_spheres_too_wide_for_one_nearest_image_are_still_paired_once(comm, search, time):
    settings = scenario(PLAIN, physics_G=0.0, physics_omega=1.0, box_size=[3.0, 3.0], collisions_search=search)
    particles = cloud(60, [3, 3, 20], radius=1.4)
    particles.radius[:] = np.where(np.arange(60) % 20, 0.05, 1.4)
    particles.position[::20, 2] = [-5, 0, 5]
    simulation = rs.Simulation(settings, particles=particles)
    expected = brute_force(everyone(simulation), settings, time, 0.0)
    assert len(expected) > 5
    assert pairs_found(simulation, comm, time, 0.0) == expected


@pytest.mark.parametrize("far", [1e3, 1e9, 1e30])
def test_a_far_stray_costs_the_tree_search_no_pair(comm, far):
    """The search first tests pairs in single precision."""
    settings, particles = scenario(PLAIN, physics_G=0.0, time_dt=0.1), cloud(600, [9, 9, 9], radius=0.4)
    particles.position[:2] = [[far, far, -far], [far, far, 0.1 - far]]
    simulation = rs.Simulation(settings, particles=particles)
    expected = brute_force(everyone(simulation), settings, 0.0, 0.0)
    assert (0, 1) in expected and pairs_found(simulation, comm, 0.0, 0.0) == expected


@given(seed=st.integers(0, 10**6), sectors=st.sampled_from([3, 8, 37]), look_back=st.sampled_from([0.0, 0.1]))
def test_the_sweep_in_azimuth_finds_them_across_pi_and_over_the_axis(comm, seed, sectors, look_back):
    seed, sectors, look_back = comm.broadcast((seed, sectors, look_back))
    random, particles = np.random.default_rng(seed), cloud(300, [1, 1, 1], seed, radius=0.3, speed=1.0)
    azimuth = np.concatenate([random.uniform(-np.pi, np.pi, 200), np.pi + random.normal(0, 0.05, 100)])
    distance = np.where(np.arange(300) < 20, random.uniform(0, 0.6, 300), 8.0)
    particles.position[:, :2] = (distance + particles.position[:, 0])[:, None] * np.c_[np.cos(azimuth), np.sin(azimuth)]
    particles.position[:2], particles.radius[0] = [[0, 0, 0], [-8, 0, 0]], random.uniform(0, 8)
    settings = scenario(PLAIN, physics_G=0.0, time_dt=0.1, box_sectors=sectors, collisions_search="sweep_phi")
    simulation = rs.Simulation(settings, particles=particles)
    simulation.particles.position[:] += 0.05 * simulation.particles.velocity
    assert pairs_found(simulation, comm, 0.0, look_back) == brute_force(everyone(simulation), settings, 0.0, look_back)
