# What every scenario starts with. Its arguments are KEY=VALUE, and the first command that fails ends it.
set -Eeuo pipefail
# A cell replaces keys, packages and namespaces.
[[ -e /job/command ]] || { echo "a scenario runs only in a guest: use machines/guest" >&2 && exit 2; }

port=veth       # The kind of port: a file of ports/, or a NIC.
mode=native     # The mode that every port must get.
service=process # How the relay is run: a file of services/.
flags=          # For every router that is a plain process.
patience=90     # Seconds to wait for anything, which allows for emulation on a busy host.
# shellcheck disable=SC2034 # Only lib/main-job.sh reads it.
offloaded=      # The mode with offload, if that differs.
# shellcheck disable=SC2034 # Only services/refusing.sh reads it.
refuse=         # What the relay's host refuses.
for argument; do
    declare -p "${argument%%=*}" >/dev/null
    declare "$argument"
done

state=/run/cell
mkdir "$state"
. machines/lib/steps.sh
. machines/lib/kernel-log.sh
. machines/lib/nodes.sh
. machines/lib/routers.sh
. machines/lib/traffic.sh

finish() {
    local failed=$?
    trap - ERR EXIT
    set +e
    end_step "$failed"
    ((failed == 0)) || describe_routers
    show_logs
    ((failed)) || remove_nodes || failed=1
    step kernel
    kernel_is_quiet
    end_step $? || failed=1
    exit $((failed > 0))
}
trap finish EXIT
trap 'fail "the cell ran out of time"' TERM
trap 'echo "FAILED: ${BASH_SOURCE[0]}:$LINENO: $BASH_COMMAND" >&2' ERR

step set-up
forget_kernel_log
# shellcheck source=/dev/null
. "machines/services/$service.sh"
add_nodes
case $port in
virtio* | igb | e1000e) . machines/ports/nic.sh ;;
*)
    # shellcheck source=/dev/null
    . "machines/ports/$port.sh"
    ;;
esac
report driver "$(driver)"
