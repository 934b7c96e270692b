# Sourced by demo and test: make_venv FOLDER REQUIREMENT installs the checkout into its own
# virtual environment. PYTHON names the interpreter.
cd "$(dirname "${BASH_SOURCE[0]}")/.."

make_venv() {
    local python="${PYTHON:-python3}"
    if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
        echo "Python 3.11 or later is needed; name one with PYTHON=..." >&2
        exit 2
    fi
    [ -x "$1/bin/pip" ] || "$python" -m venv "$1"
    echo "Installing into $1 ..." >&2
    [ -x "$1/bin/uv" ] || "$1/bin/pip" install --quiet uv
    # uv is much the faster, but doesn't read pip's settings, which some networks need.
    "$1/bin/uv" pip install --quiet --compile-bytecode --python "$1/bin/python" --editable "$2" ||
        "$1/bin/pip" install --quiet --editable "$2"
}
