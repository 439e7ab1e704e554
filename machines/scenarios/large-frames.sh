# In zero-copy, igb rounds a buffer down to whole KiB and loses any longer frame, even one that is for the host.
. machines/lib/cell.sh

set_mtu() { ip -n "n$1" link set "e$2" mtu "$mtu"; }

each_end address_cable
for mtu in 1500 1800; do
    step "mtu-$mtu"
    each_end set_mtu
    start_routers "mtu = $((mtu - 80))"
    await "the far end answers" answers $far_end
    for size in 1010 1011 $mtu; do
        await "the host's own $size-byte packets cross" answers_all "$(cable_address 2 1)" "$size"
    done
    carry
    stop_routers
done
