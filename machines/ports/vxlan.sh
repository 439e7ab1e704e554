# A VXLAN tunnel along each cable.
add_vxlan() {
    address_cable "$1" "$2" &&
        ip -n "n$1" link add "p$2" up type vxlan id $(($1 + $2)) dstport 4789 dev "e$2" remote "$(cable_address "$2" "$1")"
}

veth_cables e
stack add_vxlan
