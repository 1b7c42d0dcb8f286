#!/bin/sh
# Makes a Debian 12 root into the image, from the source tree that holds this file. Both recipes run it.
# A rootless Apptainer build may have no user but root, so nothing here may become another or give one a file.
set -eu
source=$(cd "$(dirname "$0")/.." && pwd)

export DEBIAN_FRONTEND=noninteractive PIP_NO_CACHE_DIR=1
apt-get --option APT::Sandbox::User=root update
apt-get --option APT::Sandbox::User=root install --yes --no-install-recommends ca-certificates python3 python3-venv
rm -rf /var/lib/apt/lists/*

python3 -m venv /opt/ringsim
/opt/ringsim/bin/pip install --constraint "$source/constraints.txt" "$source"

# mpi4py prefers a library inside its virtual environment to all others. Outside it, MPICH is only the dynamic
# linker's last choice, so a host's library on LD_LIBRARY_PATH takes its place.
/opt/ringsim/bin/pip install --constraint "$source/constraints.txt" --prefix /opt/mpich mpich
echo /opt/mpich/lib >/etc/ld.so.conf.d/mpich.conf
ldconfig
