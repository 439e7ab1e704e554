# The steps that every kernel, port and service must pass. The routers are running, with default settings.

main_job() {
    local node flapped=${ports[2]:?}
    flapped=${flapped%% *}

    step open
    carry

    step reload
    reload_relay 32
    carry

    step kill
    relay_kill_and_restart
    carry

    step flap
    ip -n n2 link set "$flapped" down
    await "the relay sees its port down" says 2 '.interfaces[0].up | not'
    ip -n n2 link set "$flapped" up
    rejoin 2
    carry
    stop_routers

    step keyed
    mkdir -p /etc/asnp
    rm -f /etc/asnp/mesh.key
    asnp keygen --output /etc/asnp/mesh.key
    start_routers 'key_file = "/etc/asnp/mesh.key"'
    carry
    expect "the relay requires the key" says 2 .key_required
    stop_routers

    step offload
    for node in 1 2 3; do modes[node]=${offloaded:-${modes[node]}}; done
    start_routers 'offload = true'
    carry
    expect_offload

    port_steps
    stop_routers
}
