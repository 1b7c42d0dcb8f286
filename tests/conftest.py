import hypothesis
import pytest

from ringsim_mpi.parallel.world import connect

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
