# Runs the relay by the package's unit, in the guest's own namespace. The caller installs the package.
# shellcheck disable=SC2034 # lib/routers.sh reads the arrays.

ip netns attach n2 1
files[2]=/etc/asnp/asnp.toml
sockets[2]=/run/asnp/control.sock
journalctl --quiet --lines 1 --cursor-file /run/cell/cursor >/dev/null

property() { systemctl show asnp --value --property "$1"; }

# A restart that the cell did not ask for shows as the death of this process.
watch_service() { pids[2]=$(property MainPID); }

runs_anew() { [[ $(property ActiveState) == active && $(property MainPID) != @(0|"$1") ]]; }

relay_start() { systemctl start asnp && watch_service; }
relay_reload() { systemctl reload asnp; }

relay_kill_and_restart() {
    local killed=${pids[2]}
    unset 'pids[2]'
    kill -KILL "$killed"
    await "systemd has started the router again" runs_anew "$killed"
    watch_service
}

relay_stop() {
    unset 'pids[2]'
    systemctl stop asnp
    expect "the service stops cleanly" [ "$(property Result)" = success ]
}

relay_log() { journalctl --quiet --unit asnp --cursor-file /run/cell/cursor --output short-monotonic; }

# An earlier cell in this guest may have left the package, and changes to its unit.
install_package() { [[ -x /usr/bin/asnp ]] || dpkg --force-confnew --install asnp.deb; }
overrides=/run/systemd/system/asnp.service.d
[[ ! -d $overrides ]] || { rm -r $overrides && systemctl daemon-reload; }
