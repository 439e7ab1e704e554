# Each attachment of an XDP program resets an Intel NIC for seconds, so a reload must keep those that it has.
. machines/lib/cell.sh

attachments() {
    local interface
    for interface in ${ports[2]}; do
        echo "$interface: program $(ip -n n2 -json link show "$interface" | jq -e '.[0].xdp.prog.id')," \
            "$(link_property 2 "$interface" carrier_changes) changes of carrier"
    done
}

step open
start_routers
carry
before=$(attachments)
expect "the ports have programs" [ "${before/null/}" = "$before" ]

for batch in 8 16; do
    step "reload-$batch"
    reload_relay $batch
    carry
    after=$(attachments)
    expect "the ports are as they were: $before, not $after" [ "$after" = "$before" ]
done
stop_routers
