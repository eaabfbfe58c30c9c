# shellcheck shell=bash
# Sourced by the scripts: strict mode, the project's root, and building.
set -euo pipefail
root=$(realpath "$(dirname "${BASH_SOURCE[0]}")/..")

# Shows a command's output only if it fails.
quietly() {
    local output
    output=$("$@" 2>&1) || {
        echo "$output" >&2
        return 1
    }
}

# configure FOLDER [MESON_ARGUMENT...], with FOLDER under the project's root.
configure() (
    cd "$root" || exit
    if [[ -f $1/build.ninja ]]; then
        quietly meson setup --reconfigure "$@"
    else
        quietly meson setup "$@"
    fi
)

# build FOLDER [MESON_ARGUMENT...]
build() {
    echo "Building in $1/" >&2
    configure "$@" && quietly ninja -C "$root/$1"
}

# copy_sources NEW_FOLDER
copy_sources() {
    mkdir "$1"
    tar -C "$root" --create --anchored --exclude=./.git --exclude='./build*' . | tar -C "$1" --extract
}

wants_help() {
    [[ " $* " == *" --help "* || " $* " == *" -h "* ]]
}

# run_python PACKAGE [ARGUMENT...]
run_python() {
    PYTHONPATH=$root exec python3 -B -m "$@"
}
