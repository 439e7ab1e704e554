# Pings and TCP, for a port or a flag that once lost everything in silence.
. machines/lib/cell.sh

step carry
start_routers
carry
[[ $flags != *--offload* ]] || expect_offload
stop_routers
