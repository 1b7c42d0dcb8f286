import gc
import os

# The tests' processes outnumber the cores, so none may spin while it waits. BLAS's threads do. So do MPICH's ranks
# unless they sleep: each is in a session of its own, where Linux finds nobody for it to yield to.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")
os.environ.setdefault("RINGSIM_COMPILE_HELPERS", "0")

import hypothesis
import pytest

from ringsim_mpi.parallel.world import connect

gc.set_threshold(100_000)  # By default, searching numba's objects for garbage takes a seventh of the time.
connect()  # Before pytest-mpi starts MPI: ranks that share cores must be told not to poll.
hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    phases=[hypothesis.Phase.explicit, hypothesis.Phase.generate],  # Ranks could not shrink in step.
    suppress_health_check=list(hypothesis.HealthCheck),
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="session")
def comm():
    """All the ranks that the tests were started on."""
    return connect()


@pytest.fixture
def shared_path(comm, tmp_path_factory):
    """A folder that is the same on every rank."""
    return comm.broadcast(tmp_path_factory.mktemp("shared") if comm.is_root else None)
