# Starts, asks and stops the routers. Node N has the address 198.18.0.N.
# The relay goes through the relay_* functions of its service, and the ends are always plain processes.

: "${state:?}" "${mode:?}" "${flags?}" "${ports[1]:?}"
pids=()
files=([1]=$state/1.toml [2]=$state/2.toml [3]=$state/3.toml)
sockets=([1]=$state/1.sock [2]=$state/2.sock [3]=$state/3.sock)
modes=([1]=$mode [2]=$mode [3]=$mode)

# configure NODE [LINE]...
configure() {
    printf '%s\n' "interfaces = [\"${ports[$1]// /\", \"}\"]" "addresses = [\"198.18.0.$1/16\"]" "name = \"n$1\"" \
        "${@:2}" >"${files[$1]}"
}

# spawn NODE [FLAG]...
spawn() {
    # shellcheck disable=SC2086 # One flag a word.
    ip netns exec "n$1" asnp run --config "${files[$1]}" --control "${sockets[$1]}" $flags "${@:2}" &>>"$state/$1.log" &
    pids[$1]=$!
}

gone() { [[ ! -e /proc/$1 ]]; }

# end_process NODE SIGNAL STATUS
end_process() {
    local pid=${pids[$1]} status=0
    unset "pids[$1]"
    kill -"$2" "$pid"
    await "router $1 ends on SIG$2" gone "$pid"
    wait "$pid" || status=$?
    expect "router $1 exits with $3, not $status" [ "$status" = "$3" ]
}

# Starts all three, each with these lines in its file.
# shellcheck disable=SC2120 # Most scenarios have none.
start_routers() {
    local node
    for node in 1 2 3; do configure "$node" "$@"; done
    spawn 1
    spawn 3
    relay_start
}

stop_routers() {
    routers_live
    relay_stop
    end_process 1 TERM 0
    end_process 3 TERM 0
}

routers_live() {
    local node
    for node in "${!pids[@]}"; do
        ! gone "${pids[node]}" || fail "router $node has died"
    done
}

# ask NODE QUERY
ask() { asnp "$2" --json --control "${sockets[$1]}"; }

# says NODE CONDITION: whether a condition in jq's language holds of the node's status.
says() { [[ $(ask "$1" status 2>/dev/null | jq "$2") == true ]]; }

# metric NODE SERIES: prints the value, which is 0 for a series that has not begun.
metric() {
    on "$1" busybox wget -q -O - http://127.0.0.1:9464/metrics |
        awk -v series="$2" '$1 == series { value = $2 } END { print value + 0 }'
}

# Every port of every router is in the mode that the cell expects. The first release reports no `mode`.
expect_modes() {
    local node got
    for node in "${!pids[@]}"; do ask "$node" status; done >"$state/statuses"
    jq -r '.name[1:] as $node | .interfaces[] | "\($node) \(.mode // if .zero_copy then "zero-copy" else .xdp_mode end)"' \
        "$state/statuses" >"$state/modes"
    expect "the routers have ports" [ -s "$state/modes" ]
    while read -r node got; do
        report mode "$got"
        expect "the ports of router $node are ${modes[node]}, not $got" [ "$got" = "${modes[node]}" ]
    done <"$state/modes"
}

# `asnp check` foresees the mode that node 1 is to get, or says that it cannot.
expect_forecast() {
    local got
    configure 1
    # shellcheck disable=SC2086 # One flag a word.
    got=$(ip netns exec n1 asnp check --config "${files[1]}" $flags --json | jq -r '.interfaces[0].mode')
    [[ $got == null ]] || expect "check foresees ${modes[1]}, not $got" [ "$got" = "${modes[1]}" ]
}

# Gives the relay another batch size, which takes a restart of its data plane.
reload_relay() {
    local started reloads series='asnp_reloads_total{result="ok"}'
    await "a later start can be told from the last" says 2 '.uptime_seconds >= 1'
    reloads=$(metric 2 "$series")
    started=$(ask 2 status | jq .start_time_seconds)
    sed -i '/^batch_size/d' "${files[2]}"
    echo "batch_size = $1" >>"${files[2]}"
    relay_reload
    await "the relay's data plane has restarted" says 2 ".start_time_seconds != $started"
    expect "the reload is not refused" [ "$(metric 2 "$series")" = $((reloads + 1)) ]
}

describe_routers() {
    local node
    for node in 1 2 3; do
        echo "-- node $node"
        ip -n "n$node" -stats link
        timeout 10 asnp status --control "${sockets[node]}"
        timeout 10 asnp neighbors --control "${sockets[node]}"
    done
}

show_logs() {
    local node
    relay_log >>"$state/2.log"
    for node in 1 2 3; do [[ ! -f $state/$node.log ]] || sed "s/^/n$node /" "$state/$node.log"; done
}
