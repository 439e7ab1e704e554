# The relay is the package's service on a host that refuses it AF_XDP, bpf() or both, so it must use packet sockets.
. machines/lib/systemd.sh

install_package
mkdir "$overrides"
{
    echo '[Service]'
    [[ ${refuse:?} != *af-xdp* ]] || echo 'RestrictAddressFamilies=~AF_XDP'
    [[ $refuse != *bpf* ]] || echo 'SystemCallFilter=~bpf'
} >"$overrides/refuse.conf"
systemctl daemon-reload
# shellcheck disable=SC2034 # lib/routers.sh reads it.
modes[2]=packet
