# shellcheck shell=bash
# Shared by the scripts, which source it from the top of the checkout.

# Names a command, with the time so far, and runs it.
step() {
    echo "== [${SECONDS}s] $*"
    "$@"
}

# Exports SHIFTPLANE, the binary to run. Unless the caller names one, builds the release.
find_binary() {
    if [[ -z ${SHIFTPLANE:-} ]]; then
        scripts/setup test
        cargo build --locked --release --bin shiftplane
        SHIFTPLANE=${CARGO_TARGET_DIR:-target}/release/shiftplane
    fi
    SHIFTPLANE=$(realpath "$SHIFTPLANE")
    export SHIFTPLANE
}

# `apt-get download` fails on stale lists. Without the right to refresh them, we try as they are.
refresh_package_lists() {
    if ((EUID == 0)); then apt-get update -qq; else sudo -n apt-get update -qq 2>/dev/null; fi || true
}

# Makes the virtual environment target/venv-$1, with the packages named after it.
python_environment() {
    local folder=target/venv-$1
    shift
    if [[ $(cat "$folder/packages" 2>/dev/null) != "$*" ]]; then
        python3 -m venv --clear "$folder"
        "$folder/bin/pip" install --quiet --disable-pip-version-check "$@"
        echo "$*" >"$folder/packages"
    fi
}
