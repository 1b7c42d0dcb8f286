"""A script gets the warnings that the command gives, and no false ones."""

import ast
import contextlib
import re
import warnings

import pytest

import ringsim_mpi as rs
from tests.support import ROOT, SMALL_RING, bits, everyone

pytestmark = pytest.mark.mpi


@contextlib.contextmanager
def expecting(comm, *codes):
    """Rank 0 must get just these warnings, each at a line of this file, and the other ranks none."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield
    found = [(w.message.code, w.filename) for w in caught if w.category is rs.RingsimWarning]
    assert comm.allgather(found) == [[(code, __file__) for code in codes]] + [[]] * (comm.size - 1)


def binary(settings=None, **own):
    return rs.Simulation(rs.Scenario.load("two-body", settings), **own)


EULER = {"time.integrator": "euler"}


def test_a_small_box_is_pointed_out_on_setting_up(comm):
    with expecting(comm, "small-box"):
        rs.Simulation(rs.Scenario.load("a-ring", SMALL_RING)).measure()


def test_running_alone_brings_an_energy_error_to_light_once(comm):
    with expecting(comm, "energy"):
        simulation = binary(EULER)
        for _ in range(2):
            simulation.run(700)


def test_measuring_brings_an_energy_error_to_light_once(comm):
    simulation = binary(EULER | {"output.diagnostics_every": 0})
    with expecting(comm):
        simulation.measure()
        simulation.run(700)
    with expecting(comm, "energy"):
        simulation.measure()
        simulation.run(10)
        simulation.measure()


def test_reading_the_particles_does_not_silence_the_alarm(comm):
    with expecting(comm, "energy"):
        binary(EULER).run(700, callback=lambda simulation: simulation.particles.mass.sum(), every=5)


def test_a_sound_run_gets_no_warning(comm):
    with expecting(comm):
        binary().run(700, callback=lambda simulation: simulation.measure(), every=100)


def slow_down(simulation):
    simulation.particles.velocity *= 0.8


def trade_masses(simulation):
    particles = simulation.particles
    particles.mass[particles.id == 1] *= 2  # Halving the star's in turn leaves any sum of the bits as it was.
    particles.mass[particles.id == 0] /= 2


EDITS = {
    "slow down": slow_down,
    "trade masses": trade_masses,
    "add": lambda simulation: simulation.add(rs.Particles(position=[[0, 3, 0]], velocity=[[0.5, 0, 0]], mass=0.002)),
    "remove": lambda simulation: simulation.remove([2]),
}


@pytest.mark.parametrize("edit", EDITS)
def test_what_a_script_does_to_the_energy_is_no_error(comm, edit):
    with expecting(comm):
        simulation = binary({"bodies": [{"mass": 1e-3, "a": 1.0}, {"mass": 1e-3, "a": 2.0}]})
        simulation.run(20)
        before = simulation.measure()["energy"]
        EDITS[edit](simulation)
        simulation.run(40)
        assert abs(simulation.measure()["energy"] / before - 1) > 0.2


def test_the_work_of_a_scripts_force_is_no_error(comm):
    with expecting(comm):
        simulation = binary(force=lambda particles, time: 2 * particles.velocity)
        before = simulation.measure()["energy"]
        simulation.run(50)
        assert abs(simulation.measure()["energy"] / before - 1) > 0.2


@pytest.mark.filterwarnings("ignore::ringsim_mpi.RingsimWarning")
@pytest.mark.parametrize(("name", "settings"), [("a-ring", SMALL_RING), ("two-body", {})])
def test_the_monitors_looks_change_no_bit(name, settings):
    def outcome(every):
        simulation = rs.Simulation(rs.Scenario.load(name, settings | {"output.diagnostics_every": every}))
        for _ in range(4):
            simulation.run(3)
        return bits(everyone(simulation)), simulation.measure()

    assert outcome(1) == outcome(0)


def codes_in(source):
    """A code is the first argument of a warning, or the first of a pair that is yielded to be warned of."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("warn", "_warn_of", "Fault"):
            first = node.args[0]
        elif isinstance(node, ast.Yield) and isinstance(node.value, ast.Tuple) and "warn(code, message)" in source:
            first = node.value.elts[0]
        else:
            continue
        if isinstance(first, ast.Constant):
            yield first.value


def test_the_manual_lists_just_the_codes_in_the_source():
    sources = [path.read_text() for path in (ROOT / "ringsim_mpi").rglob("*.py")]
    assert sum("warnings.warn(" in source for source in sources) == 1
    section = (ROOT / "docs/warnings.md").read_text()
    listed = re.findall(r"`([a-z-]+)`", " ".join(re.findall(r"^\| (`.*?) \|", section, re.MULTILINE)))
    used = {code for source in sources for code in codes_in(source)}
    assert set(listed) == used | {"other", "uncoded"}
