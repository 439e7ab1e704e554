# Each attachment of an XDP program resets an Intel NIC for seconds, so a reload must keep those that it has.
. machines/lib/cell.sh

attachments() {
    local interface
    { grep --no-messages --no-filename '^link_id' "/proc/${pids[2]}"/fdinfo/* || true; } | sort
    for interface in ${ports[2]}; do
        echo "$interface: $(link_property 2 "$interface" carrier_changes) changes of carrier"
    done
}

step open
start_routers
carry
before=$(attachments)
expect "each port has a BPF link" [ "$(grep -c link_id <<<"$before")" = 2 ]

for batch in 8 16; do
    step "reload-$batch"
    reload_relay $batch
    carry
    after=$(attachments)
    expect "the ports are as they were: $before, not $after" [ "$after" = "$before" ]
done
stop_routers
