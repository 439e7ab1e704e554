# QEMU's models of real NICs, which host/qemu.sh has cabled in pairs and numbered in their MAC addresses.

case ${port:?} in
virtio) module=virtio_net model=1 ;;
virtio-iommu) module=virtio_net model=2 ;;
igb) module=igb model=3 ;;
e1000e) module=e1000e model=4 ;;
esac

# Sets `nic` to the name of this model's Nth NIC. One from an earlier cell takes a moment to leave its namespace.
find_nic() {
    nic=$(ip -brief link | awk -v mac="02:00:00:00:0$model:0$1" '$3 == mac { print $1 }')
    [[ $nic ]]
}

take_nic() {
    await "the guest has a $port NIC" find_nic $((taken++))
    ip link set "$nic" netns "n$1" && ip -n "n$1" link set "$nic" name "e$2" mtu 1500 up
}

modprobe "$module"
taken=0
each_end take_nic || fail "could not hand out the NICs"
