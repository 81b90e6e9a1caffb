# shellcheck shell=bash
# Installs what the suites and linters need: into target/interop where it can, and otherwise by apt.

here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
root=$(cd "$here/../.." && pwd)
tools=$root/target/interop

fail() {
    echo "tests/interop: $*" >&2
    exit 1
}

# need CHECK PACKAGE...: installs the Debian packages unless the command CHECK succeeds.
need() {
    local check=$1 sudo=()
    shift
    if "$check" >/dev/null 2>&1; then
        return
    fi
    [ "$(id -u)" = 0 ] || sudo=(sudo -n)
    "${sudo[@]}" apt-get --version >/dev/null 2>&1 || fail "install these packages first (Debian's names): $*"
    echo "Installing $*" >&2
    "${sudo[@]}" apt-get update -qq >&2
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "$@" >&2
    "$check" >/dev/null 2>&1 || fail "$check still fails, though these are installed: $*"
}

has_python() {
    python3 -c 'import ensurepip, sys; sys.exit(sys.version_info < (3, 11))'
}

has_python_headers() {
    cc --version && test -f "$(python3 -c 'import sysconfig; print(sysconfig.get_path("include"))')/Python.h"
}

has_node() {
    npm --version && node --test-reporter=junit -e 'require("node:test").test(() => {})'
}

# python_packages NAME REQUIREMENTS: makes the environment $tools/NAME, unless it is current.
python_packages() {
    local environment=$tools/$1
    need has_python python3 python3-venv
    # An environment does not survive a move, so its path is part of what must match.
    local wanted
    wanted=$(echo "$environment" && cat "$2")
    if [ -x "$environment/bin/python" ] && [ "$wanted" = "$(cat "$environment/installed" 2>/dev/null)" ]; then
        return
    fi
    echo "Installing Python packages into $environment" >&2
    python3 -m venv --clear "$environment"
    "$environment/bin/pip" install --quiet --disable-pip-version-check --requirement "$2" >&2
    echo "$wanted" >"$environment/installed"
}

# node_packages NAME PACKAGE_JSON: makes $tools/NAME/node_modules, unless it is current, and lets `require` find it.
node_packages() {
    local folder=$tools/$1
    need has_node nodejs npm
    export NODE_PATH=$folder/node_modules${NODE_PATH:+:$NODE_PATH}
    if cmp -s "$2" "$folder/installed"; then
        return
    fi
    echo "Installing Node packages into $folder" >&2
    mkdir -p "$folder"
    cp "$2" "$folder/package.json"
    (cd "$folder" && npm install --loglevel=error --ignore-scripts --no-audit --no-fund --no-package-lock >&2)
    cp "$2" "$folder/installed"
}
