# Before Linux 6.17, copy mode frees a transmit ring's entries later than it completes them.
. machines/lib/cell.sh

step streams
start_routers
full_size_pings
saturate
carry
stop_routers
