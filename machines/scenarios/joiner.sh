# A node that joins by SARP restarts its data plane, with the privileges that it has left, once it has an address.
. machines/lib/cell.sh

step join
for node in 1 2 3; do configure $node 'routing = "sarp"'; done
spawn 1
spawn 2
spawn 3 --address 198.18.0.0/16
await "the joiner has an address" says 3 '.joining == null'
far_end=$(ask 3 status | jq -r '.addresses[0] | split("/")[0]')
carry
stop_routers
