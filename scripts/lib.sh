# shellcheck shell=bash
# Shared by the scripts, which source it from the top of the checkout.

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
