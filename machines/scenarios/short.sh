# What `make test` runs: TCP at full speed, a restart of the data plane, and offload.
. machines/lib/cell.sh

step tcp
start_routers
carry
saturate

step reload
reload_relay 32
carry

step offload
relay_stop
configure 2 'offload = true'
relay_start
carry
expect_offload
stop_routers
