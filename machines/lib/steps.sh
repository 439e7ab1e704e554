# Steps, assertions, and the report from which the matrix makes its table.

current_step=''
# Waiting on this is a pause without a process, which is slow to start under emulation.
exec {silence}<> <(:)

report() { echo "$*" >>"${REPORT:-/dev/null}"; }

# Begins a step. That the cell has come this far means that the last one passed.
step() {
    end_step 0
    current_step=$1
    echo "== $1, at $SECONDS s"
    report step "$1" FAILED
}

end_step() {
    [[ ! $current_step || $1 != 0 ]] || report step "$current_step" ok
    current_step=''
    return "$1"
}

fail() {
    echo "FAILED: $*" >&2
    exit 1
}

# expect CLAIM COMMAND...
expect() { "${@:2}" || fail "expected that $1"; }

# await CLAIM COMMAND...: waits until the command succeeds.
await() {
    local deadline=$((SECONDS + ${patience:?}))
    until "${@:2}"; do
        routers_live
        ((SECONDS < deadline)) || fail "waited in vain until $1"
        read -rt 0.2 -u "$silence" || true
    done
}
