# A gretap tunnel along each cable.
add_gretap() {
    address_cable "$1" "$2" &&
        ip -n "n$1" link add "p$2" up type gretap local "$(cable_address "$1" "$2")" remote "$(cable_address "$2" "$1")"
}

veth_cables e
stack add_gretap
