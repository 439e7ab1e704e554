# A running router has shed CAP_PERFMON, without which older verifiers refuse more of a program.
. machines/lib/cell.sh

step reload
start_routers
full_size_pings
perfmon=$((1 << 38))
held=0x$(awk '$1 == "CapPrm:" { print $2 }' "/proc/${pids[2]}/status")
expect "the router has shed CAP_PERFMON" [ $((held & perfmon)) = 0 ]
reload_relay 32
carry
stop_routers
