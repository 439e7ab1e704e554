# A bond says that it has 16 queues, and frames come only on those that its members have.
. machines/lib/cell.sh

step narrow-members
start_routers
await "the far router answers" answers 198.18.0.3
expect "router 1 has one socket" says 1 '.interfaces[0].queues == 1'

step wide-member
ip -n n1 link add g2 numrxqueues 4 numtxqueues 4 type veth peer g1 numrxqueues 4 numtxqueues 4 netns n2
ip -n n1 link set g2 master p2
ip -n n2 link set g1 master p1
ip -n n1 link set e2 down
ip -n n1 link set f2 down
for node in 1 2; do await "router $node has a socket for each queue" says $node '.interfaces[0].queues == 4'; done
await "the far router answers" answers 198.18.0.3
carry
stop_routers
