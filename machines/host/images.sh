# The parts of a guest. Each function prints a folder of the cache.
# shellcheck source=host/debian.sh
. "${BASH_SOURCE[0]%/*}/debian.sh"

# QEMU for guests of ARCHITECTURE, with its own C library: the host's QEMU may be too old to model igb.
emulator() {
    local package=qemu-system-x86
    [[ $1 == amd64 ]] || package=qemu-system-arm
    cached "qemu-$1" install_tree "$(dpkg --print-architecture)" "$package"
}

# A root `disk` for ARCHITECTURE, and its `busybox`. It is Debian 13, whose C library runs what older hosts build.
system() {
    local packages=(
        '?essential' busybox-static dbus kmod libelf1t64 mawk mount procps systemd
        ethtool iperf3 iproute2 iputils-ping jq nftables socat strace tcpdump
    )
    [[ $1 != amd64 ]] || packages+=(batctl hostapd iw wpasupplicant podman crun)
    cached "system-$1" fill_system "$1" "${packages[@]}"
}

fill_system() {
    local unit
    install_tree "$@"
    cp tree/usr/bin/busybox .
    # What the maintainer scripts would have done, as far as a guest needs it.
    cp tree/usr/share/base-passwd/passwd.master tree/etc/passwd
    cp tree/usr/share/base-passwd/group.master tree/etc/group
    echo 'messagebus:x:999:999::/nonexistent:/usr/sbin/nologin' >>tree/etc/passwd
    echo 'messagebus:x:999:' >>tree/etc/group
    ln -s mawk tree/usr/bin/awk
    ln -sfn /run tree/var/run
    mkdir -p tree/{job,out,usr/lib/modules,usr/local/bin}
    echo '127.0.0.1 localhost guest' >tree/etc/hosts
    touch tree/etc/{machine-id,resolv.conf}
    # These only slow the boot of a system that is thrown away.
    for unit in ldconfig systemd-{journal-catalog-update,journal-flush,machine-id-commit,random-seed,sysusers}; do
        ln -s /dev/null "tree/etc/systemd/system/$unit.service"
    done
    fakeroot mke2fs -q -t ext4 -d tree disk 3G
    rm -rf tree
}

# A `base.tar` that stands in for a registry's Debian image.
container_base() { cached container-base fill_container_base; }

fill_container_base() {
    install_tree amd64 coreutils dash libelf1t64 libgcc-s1 zlib1g
    tar -c --owner=0 --group=0 -f base.tar -C tree .
    rm -rf tree
}

# kernel NAME ARCHITECTURE: `vmlinuz`, its modules under `lib`, and under `early` those that mount the rest.
kernel() {
    local suite
    case $1 in
    5.10) suite=bullseye ;;
    6.1) suite=bookworm ;;
    6.12) suite=trixie ;;
    newest) suite=trixie-backports ;;
    *) die "no kernel is called $1: choose from 5.10, 6.1, 6.12 and newest" ;;
    esac
    cached "linux-$1-$2" fill_kernel "$suite" "$2"
}

fill_kernel() {
    local packages deb release module order=10
    open_archive "$1" "$2"
    # Newer kernels come in several packages.
    packages=$(archive cache depends --recurse --important "linux-image-$2" |
        grep -E '^linux-(image|binary|modules|base)-[0-9]' | grep -v unsigned)
    # shellcheck disable=SC2086 # One name a word.
    archive get download $packages
    mkdir tree lib early
    for deb in *.deb; do
        dpkg-deb --fsys-tarfile "$deb" |
            tar -x -C tree --exclude='*/kernel/'{sound,drivers/{gpu,iio,infiniband,media,scsi,staging,usb}}
    done
    find tree -type f -name 'vmlinuz*' -exec mv {} vmlinuz \;
    [[ -f vmlinuz ]] || die "found no kernel in" ./*.deb
    find tree -type d -path '*/lib/modules' -prune -exec mv {} lib \;
    rm -rf tree ./*.deb
    release=$(ls lib/modules)
    depmod --basedir . "$release"
    modprobe --dirname . --set-version "$release" --config /dev/null --show-depends --all \
        virtio_pci virtio_blk ext4 9pnet_virtio 9p | awk '$1 == "insmod" && !listed[$2]++ { print $2 }' >needed
    while read -r module; do
        xz --decompress --stdout --force "$module" >"early/$order-$(basename "$module" .xz)"
        order=$((order + 1))
    done <needed
}
