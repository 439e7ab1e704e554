# A running router has shed CAP_PERFMON, without which older verifiers refuse more of a program.
. machines/lib/cell.sh

step reload
start_routers
full_size_pings
reload_relay 32
carry
stop_routers
