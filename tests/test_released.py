"""What a release offered stays, and the manual says of each method what it declares."""

import json
import re
import typing

from ringsim_mpi.collisions import MODELS
from ringsim_mpi.integrators import INTEGRATORS
from ringsim_mpi.settings.sections import Collisions, Time
from tests.interface import interface
from tests.support import ROOT


def test_no_released_name_argument_flag_or_key_has_vanished():
    released = json.loads((ROOT / "tests" / "released.json").read_text())
    assert len(released) == 868
    assert sorted(set(released) - set(interface())) == []


def test_the_settings_name_exactly_the_methods_that_there_are():
    assert set(typing.get_args(Collisions.model_fields["model"].annotation)) == set(MODELS)
    assert set(typing.get_args(typing.get_args(Time.model_fields["integrator"].annotation)[0])) == set(INTEGRATORS)


def row_of(name, scheme):
    order = f"{scheme.order}{', symplectic' * scheme.is_symplectic}"
    order += "; or with `time.tolerance`, time-symmetric" * scheme.varies_step
    boundaries = "`shear`, " if scheme.rotates else "" if scheme.orbits_centre else "`periodic`, "
    gravity = "`direct` or `none`; no far field" if scheme.needs_jerk else "any"
    central = "no" if scheme.rotates else "always" if scheme.orbits_centre else "yes"
    drifting = " and ".join(f"`{name}`" for name, model in MODELS.items() if model.makes_drifts)
    models = "any" if scheme.lends_drifts else f"all but {drifting}"
    if scheme.needs_jerk:
        forces = " and ".join(f"`{name}`" for name, model in MODELS.items() if model.with_jerk() is not model)
        central, models = "round, and without softening", f"{models}; {forces} without friction or substeps"
    return f"| `{name}` | {order} | {boundaries}`open`, `none` | {gravity} | {central} | {models} |"


def test_the_manuals_table_of_what_goes_with_what_follows_from_the_declarations():
    table = "\n".join(row_of(name, scheme) for name, scheme in INTEGRATORS.items())
    assert f"|---|\n{table}\n\n" in (ROOT / "docs" / "scenarios.md").read_text(), table


def test_only_the_lattice_module_works_with_the_shear_and_the_images_offsets():
    package = ROOT / "ringsim_mpi"
    users = [
        path
        for path in package.rglob("*.py")
        if re.search(r"lattice\.(offset|speed|widening|swing_.)\b", path.read_text())
    ]
    assert users == [package / "domain" / "lattice.py"]
