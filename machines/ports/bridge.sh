# A bridge that holds each cable.
add_bridge() { ip -n "n$1" link add "p$2" up type bridge && ip -n "n$1" link set "e$2" master "p$2"; }

veth_cables e
stack add_bridge
