# A line of three nodes: 1 and 3 are the ends, and 2 is the relay. Node N is the namespace nN.
# A node's interfaces are named for the node that they face, so the relay's cables end in e1 and e3.

# shellcheck disable=SC2034 # Routers are started on these.
ports=([1]=e2 [2]='e1 e3' [3]=e2)
own_namespaces=()

on() { nsenter "--net=/run/netns/n$1" "${@:2}"; }

# Makes those that the relay's service has not supplied.
add_nodes() {
    local node
    for node in 1 2 3; do
        [[ ! -e /run/netns/n$node ]] || continue
        ip netns add "n$node"
        ip -n "n$node" link set lo up
        own_namespaces+=("n$node")
    done
}

remove_nodes() {
    local namespace
    for namespace in "${own_namespaces[@]}"; do ip netns pids "$namespace" | xargs -r kill -KILL; done
    remove_ports && ip -all netns delete && rm -r "${state:?}"
}

# veth_cables PREFIX
veth_cables() {
    local end
    for end in 1 3; do
        ip -n "n$end" link add "${1}2" type veth peer "$1$end" netns n2
        ip -n "n$end" link set "${1}2" up
        ip -n n2 link set "$1$end" up
    done
}

# Calls FUNCTION NODE PEER for both ends of both cables.
each_end() { "$1" 1 2 && "$1" 2 1 && "$1" 2 3 && "$1" 3 2; }

# Has FUNCTION NODE PEER build a device pPEER on each end of a cable, and makes those the ports.
stack() {
    each_end "$1" || fail "could not make the ports"
    ports=([1]=p2 [2]='p1 p3' [3]=p2)
}

# Prints the host's own address on the cable from NODE to PEER.
cable_address() { echo "198.19.$(($1 + $2)).$1"; }
address_cable() { ip -n "n$1" address add "$(cable_address "$1" "$2")/24" dev "e$2"; }

# link_property NODE INTERFACE FILE
link_property() { ip netns exec "n$1" cat "/sys/class/net/$2/$3"; }

driver() {
    local kind
    kind=$(ip -n n1 -details -json link show "${ports[1]}" | jq -r '.[0].linkinfo.info_kind // empty')
    [[ $kind ]] || kind=$(on 1 ethtool --driver "${ports[1]}" | sed -n 's/^driver: //p')
    echo "$kind"
}

# A kind of port replaces these if it must rejoin its network after a flap, has more to prove, or outlives a namespace.
rejoin() { :; }
port_steps() { :; }
remove_ports() { :; }
