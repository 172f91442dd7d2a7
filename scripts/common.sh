# shellcheck shell=bash
# Sourced by the scripts. Sets `root` (the checkout) and `build` (GRAINFS_BUILD, or root/build).

root=$(dirname "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")")
# shellcheck disable=SC2034 # for the scripts that source this file
build=$(realpath -m -- "${GRAINFS_BUILD:-$root/build}")

# Debian keeps ldconfig, losetup and the like off an ordinary user's path.
PATH=$PATH:/usr/sbin:/sbin

say() {
    echo "${0##*/}: $*" >&2
}

die() {
    say "$@"
    exit 1
}

die_usage() {
    echo "usage: $*" >&2
    exit 2
}

# as_root PURPOSE COMMAND...
as_root() {
    local purpose=$1
    shift
    if [[ $EUID -eq 0 ]]; then
        "$@"
    elif command -v sudo >/dev/null; then
        sudo "$@"
    else
        die "root is needed to $purpose, and there is no sudo: run this again as root"
    fi
}

# A container may have the node and still be refused the device, so open it.
have_fuse() {
    [[ -c /dev/fuse ]] && (: <>/dev/fuse) 2>/dev/null
}
