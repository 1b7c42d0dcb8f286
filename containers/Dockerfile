# From the top of the repository:
#   docker build --file containers/Dockerfile --tag ringsim .
#   docker run --rm --shm-size 1g --user "$(id -u):$(id -g)" --volume "$PWD:/data" ringsim mpirun -n 4 ringsim
FROM debian:bookworm-slim

COPY pyproject.toml constraints.txt README.md LICENSE /opt/source/
COPY ringsim_mpi /opt/source/ringsim_mpi
COPY containers/install.sh /opt/source/containers/
RUN sh /opt/source/containers/install.sh
RUN useradd --create-home --uid 1000 ringsim && install --directory --owner ringsim --group ringsim /data

ENV PATH=/opt/ringsim/bin:/opt/mpich/bin:$PATH
# The name that every library with MPICH's ABI goes by.
ENV MPI4PY_LIBMPI=libmpi.so.12
# A user given by --user has no home folder.
ENV MPLCONFIGDIR=/tmp/matplotlib

USER 1000
WORKDIR /data
CMD ["ringsim"]
