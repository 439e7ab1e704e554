# Builds QEMU's command line in the array `qemu`.
# shellcheck source=host/images.sh
. "${BASH_SOURCE[0]%/*}/images.sh"

# The plainest processor that has AES instructions, since each further feature slows emulation.
x86_with_aes=qemu64,+ssse3,+sse4.1,+sse4.2,+popcnt,+aes,+pclmulqdq

# machine ARCHITECTURE: begins the command, and names the `console`.
machine() {
    local tree libraries loader cpu
    tree=$(emulator "$1")/tree
    loader=$(echo "$tree"/usr/lib/*-linux-gnu/ld-linux-*)
    libraries=${loader%/*}
    qemu=(env "QEMU_MODULE_DIR=$libraries/qemu" "$loader" --library-path "$libraries")
    # shellcheck disable=SC2034 # The caller gives the console to the kernel.
    case $1 in
    amd64) qemu+=("$tree/usr/bin/qemu-system-x86_64" -machine q35) cpu=$x86_with_aes console=ttyS0 ;;
    arm64) qemu+=("$tree/usr/bin/qemu-system-aarch64" -machine virt) cpu=cortex-a53 console=ttyAMA0 ;;
    esac
    qemu+=(-L "$tree/usr/share/qemu" -L "$tree/usr/share/seabios" -nodefaults -no-user-config -display none)
    if [[ $1 == "$(dpkg --print-architecture)" ]] && kvm_works; then
        qemu+=(-accel kvm -cpu host)
    else
        qemu+=(-accel tcg -cpu "$cpu")
    fi
    qemu+=(-smp 2 -m 2G -no-reboot -device virtio-rng-pci)
}

# A virtual machine often has the device, but no means to run guests through it.
kvm_works() {
    [[ -w /dev/kvm ]] || return
    [[ $(uname -m) != x86_64 ]] || grep -qwE 'vmx|svm' /proc/cpuinfo || return
    "${qemu[@]}" -accel kvm -cpu host -S -monitor stdio <<<quit &>/dev/null
}

# share TAG FOLDER [OPTION]
share() { qemu+=(-virtfs "local,mount_tag=$1,path=${2//,/,,},security_model=none,multidevs=remap${3:+,$3}"); }

# cables KIND: four NICs, joined in pairs and to nothing else. ports/nic.sh finds them by their MAC addresses.
cables() {
    local model number end id
    case $1 in
    virtio) number=1 model=virtio-net-pci ;;
    # The driver offers zero-copy only for a device that goes through the DMA API.
    virtio-iommu) number=2 model=virtio-net-pci,iommu_platform=on,disable-legacy=on ;;
    igb) number=3 model=igb ;;
    e1000e) number=4 model=e1000e ;;
    *) die "no NIC is called $1: choose from virtio, virtio-iommu, igb and e1000e" ;;
    esac
    for end in 0 1 2 3; do
        id=$number$end
        qemu+=(-netdev "hubport,id=cable$id,hubid=$number$((end / 2))")
        # igb claims the addresses after its own for virtual functions, so each gets a bus.
        [[ $1 != igb ]] || qemu+=(-device "pcie-root-port,id=slot$id,chassis=$id") model=igb,bus=slot$id
        qemu+=(-device "$model,netdev=cable$id,mac=02:00:00:00:0$number:0$end,romfile=")
    done
}
