#!/usr/bin/env bash
# Carries out the Dockerfile's steps in a debootstrap root and runs the main job there; then again with Debian's
# MPICH and Open MPI in place of the image's. Needs root. An argument names a fresh Debian 12 root to copy instead.
set -euo pipefail
[[ ${RINGSIM_OWN_MOUNTS:-} ]] || RINGSIM_OWN_MOUNTS=1 exec unshare --mount "$0" "$@"
here=$(cd "$(dirname "$0")" && pwd)
# shellcheck source=tests/checks.sh
source "$here/../checks.sh"
# shellcheck source=tests/install/launches.sh
source "$here/launches.sh"

root=$scratch/root
dockerfile=$repository/containers/Dockerfile
namespace=()

instructions() {
    sed -n "s/^$1 //p" "$dockerfile"
}

# The build reaches the package indexes as this machine does.
as_root() {
    "${namespace[@]}" chroot "$root" env -i PATH=/usr/sbin:/usr/bin:/sbin:/bin DEBIAN_FRONTEND=noninteractive \
        ${PIP_CERT:+PIP_CERT=/etc/host-ca.crt} ${PIP_INDEX_URL:+PIP_INDEX_URL="$PIP_INDEX_URL"} sh -c "$1" \
        >"$output" 2>&1 || { cat "$output" && false; }
}

if (($#)); then cp -a "$1" "$root"; else debootstrap --variant=minbase bookworm "$root" >"$output"; fi
chown --recursive --no-dereference 0:0 "$root" # As Apptainer unpacks an image for a rootless build.
cp /etc/hosts /etc/resolv.conf "$root/etc"
[[ -z ${PIP_CERT:-} ]] || cp "$PIP_CERT" "$root/etc/host-ca.crt"
for folder in proc sys dev; do
    mount --rbind "/$folder" "$root/$folder"
done

while read -r -a paths; do
    (cd "$repository" && mkdir -p "$root${paths[-1]%/*}" && cp -r "${paths[@]::${#paths[@]}-1}" "$root${paths[-1]}")
done < <(instructions COPY)
mapfile -t steps < <(instructions RUN)
# The step that Apptainer shares runs as in a rootless build, where root is the only user.
namespace=(unshare --user --map-root-user)
check "the image installs where root is the only user" as_root "${steps[0]}"
namespace=()
for step in "${steps[@]:1}"; do
    as_root "$step"
done

mapfile -t environment < <(instructions ENV | sed 's|[$]PATH|/usr/bin:/bin|')
as_user=(chroot --userspec "$(instructions USER):$(instructions USER)" "$root")
as_user+=(env -i --chdir "$(instructions WORKDIR)" HOME=/home/ringsim)
within=("${as_user[@]}" "${environment[@]}")
cd "$root$(instructions WORKDIR)"

check_one_process
check_two_ranks image MPICH

mkdir "$root/host"
cp -a "$root/opt/mpich/lib" "$root/host"
rm "$root/host/lib/libmpi.so"
check "image: a host's library on LD_LIBRARY_PATH replaces the image's" says 0 '^library file +/host/lib/libmpi' \
    "${within[@]}" LD_LIBRARY_PATH=/host/lib mpirun -n 2 ringsim doctor

as_root "apt-get update && apt-get install --yes --no-install-recommends openmpi-bin openssh-client"
as_root "mkdir /opt/openmpi && ln -s /usr/bin/mpirun.openmpi /opt/openmpi/mpirun"
check_foreign_mpirun image /opt/openmpi

as_root "rm /etc/ld.so.conf.d/mpich.conf && ldconfig"
within=("${as_user[@]}" PATH=/opt/ringsim/bin:/usr/bin:/bin)
check_two_ranks debian-openmpi "Open MPI v4"
check_foreign_mpirun debian-openmpi /opt/mpich/bin

as_root "apt-get purge --yes --auto-remove openmpi-bin && apt-get install --yes --no-install-recommends mpich"
check "debian-mpich: doctor says which link is missing" says 0 'ln -sf .*/libmpich.so.12' "${within[@]}" ringsim doctor
within+=(sh -c "$(grep --only-matching 'mkdir -p [^`]*' "$output")"' && exec "$@"' sh)
check_two_ranks debian-mpich "MPICH Version: 4"

umount --lazy "$root"/{proc,sys,dev}
conclude
