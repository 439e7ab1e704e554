# Traffic from node 1 to node 3, which only the relay can carry.

: "${state:?}" "${patience:?}" "${ports[1]:?}"
far_end=198.18.0.3

answers() { on 1 ping -n -c 1 -W 1 "$1" &>/dev/null; }

# answers_all ADDRESS SIZE: ten packets of that size in a row, unfragmented, are all answered.
answers_all() {
    local summary
    summary=$(on 1 ping -nq -c 10 -i 0.02 -W 3 -M 'do' -s $(($2 - 28)) "$1" 2>&1)
    echo "$2 bytes to $1: ${summary##*---$'\n'}"
    [[ $summary == *' 10 received'* ]]
}

full_size_pings() {
    local links mtu least
    await "the far end answers" answers $far_end
    links=$(on 1 busybox ip link)
    [[ $links =~ :\ asnp0:[^$'\n']*mtu\ ([0-9]+) ]] && mtu=${BASH_REMATCH[1]}
    [[ $links =~ :\ ${ports[1]}[:@][^$'\n']*mtu\ ([0-9]+) ]] && least=$((BASH_REMATCH[1] - 80))
    expect "the mesh's MTU is at least $least, not $mtu" [ "$mtu" -ge $least ]
    await "full-size pings are all answered" answers_all $far_end "$mtu"
}

# More frames than a ring holds.
intact_transfer() {
    local receiver
    [[ -f $state/sent ]] || head -c 3M /dev/urandom >"$state/sent"
    : >"$state/received"
    on 3 socat -u -T "$patience" "TCP-LISTEN:7000,reuseaddr,accept-timeout=$patience" "CREATE:$state/received" &
    receiver=$!
    expect "the transfer is sent" on 1 socat -u -T "$patience" "OPEN:$state/sent" "TCP:$far_end:7000,retry=300,interval=0.1"
    expect "the transfer ends" wait $receiver
    expect "the transfer arrives intact" cmp "$state/sent" "$state/received"
}

# The main job, in the expected mode.
carry() {
    full_size_pings
    intact_transfer
    routers_live
    expect "the relay has forwarded the transfer" says 2 '.frames.forwarded > 1000'
    expect_modes
}

listens() { [[ $(on 3 ss -Hltn "sport = $1") ]]; }

# Enough TCP streams to fill the transmit ring of the sender. They go by bytes, so that a slow host sends no fewer.
saturate() {
    local server client
    on 3 iperf3 --server --one-off >/dev/null &
    server=$!
    await "iperf3 listens" listens 5201
    on 1 iperf3 --client $far_end --parallel 16 --bytes 16M --json >"$state/streams" &
    client=$!
    await "the streams have ended" gone $client
    routers_live
    wait $client
    wait $server
    jq -r '"the streams carried \(.end.sum_received.bytes) bytes"' "$state/streams"
    expect "the streams carry data" [ "$(jq '.end.sum_received.bytes > 0' "$state/streams")" = true ]
}

# After `carry` with offload on: XDP has relayed the transfer, unless the relay is on packet sockets.
expect_offload() {
    local frames
    frames=$(metric 2 'asnp_xdp_frames_total{verdict="offloaded"}')
    if [[ ${modes[2]:?} == packet ]]; then
        report offload workers
        expect "no port claims to offload" says 2 'all(.interfaces[]; .offload == false)'
        expect "XDP relays nothing" [ "$frames" = 0 ]
    else
        report offload xdp
        expect "the relay's ports offload" says 2 'all(.interfaces[]; .offload)'
        expect "XDP has relayed the transfer, not only $frames frames" [ "$frames" -gt 1000 ]
    fi
}
