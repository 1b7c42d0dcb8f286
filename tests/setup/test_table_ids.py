"""A binary table's ids are exact, or refused."""

import numpy as np
import pytest

import ringsim_mpi as rs
from tests.support import NO_COLLISIONS, SPACE, scenario


@pytest.mark.parametrize(
    ("first", "kind", "refusal"),
    [
        (2**62 + 1, np.uint64, None),
        (2**53 - 1, np.float64, None),
        (2**62 + 1, np.float64, "lose digits as float64"),
        (2**24 + 1, np.float32, "lose digits as float32"),
        (2**63 + 1, np.uint64, "id is 9223372036854775809, but must be below"),
    ],
)
def test_an_id_that_its_type_may_have_rounded_is_refused(tmp_path, first, kind, refusal):
    np.savez(
        path := tmp_path / "table.npz", id=np.array([0, first], kind), mass=1, position=np.eye(3)[:2], vx=0, vy=0, vz=0
    )
    settings = scenario(SPACE, NO_COLLISIONS, particles_file=path)
    if refusal is None:
        assert rs.Simulation(settings).gather().id.tolist() == [0, first]
    else:
        with pytest.raises(rs.InputError, match=refusal):
            rs.Simulation(settings)
