# An 802.1Q VLAN on each cable.
add_vlan() { ip -n "n$1" link add "p$2" link "e$2" up type vlan id 20; }

veth_cables e
stack add_vlan
