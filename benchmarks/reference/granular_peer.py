"""LAMMPS, set up for the same periodic gas of equal soft spheres, as a peer."""

import ctypes
import sys
from pathlib import Path


class Lammps:
    def __init__(self, scenario, particles, spring, substep, skin, newton):
        # Its wheel is linked to MPICH's, and does not look for that in the environment's own folder.
        if (library := Path(sys.prefix, "lib", "libmpi.so.12")).exists():
            ctypes.CDLL(library, ctypes.RTLD_GLOBAL)
        import lammps

        self._code = code = lammps.lammps(cmdargs=["-log", "none", "-screen", "none"])
        radius, mass, friction = particles.radius[0], particles.mass[0], scenario.collisions.friction
        # It takes the spring as it is, and the dashpot over the reduced mass.
        stiffness, damping = mass / 2 * (spring.frequency / radius) ** 2, spring.damping / radius
        style = f"gran/hooke {stiffness} 0 {damping} 0 0 0"
        if friction:
            style = f"gran/hooke/history {stiffness} {stiffness * 2 / 7} {damping} {damping * 2 / 7} {friction} 1"
        walls = " ".join(f"{-side / 2} {side / 2}" for side in scenario.box.size)
        code.commands_list(["atom_style sphere", f"newton {newton}", "comm_modify vel yes"])
        code.commands_list([f"region box block {walls}", "create_box 1 box"])
        position, velocity = particles.position.ravel().tolist(), particles.velocity.ravel().tolist()
        code.create_atoms(len(particles), None, [1] * len(particles), position, velocity)
        code.commands_list([f"set type 1 diameter {2 * radius} mass {mass}", f"pair_style {style}", "pair_coeff * *"])
        code.commands_list([f"neighbor {skin} bin", "neigh_modify delay 0 every 1 check yes", f"timestep {substep}"])
        code.commands_list([f"fix move all {'nve/sphere' if friction else 'nve'}", "run 0"])

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._code.close()

    def run(self, steps):
        self._code.command(f"run {steps} pre no post no")

    def velocities(self):
        return self._code.numpy.extract_atom("v")[: self._code.get_natoms()].copy()
