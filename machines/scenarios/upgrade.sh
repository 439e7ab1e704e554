# The package replaces the released one under a running service, does the main job, and leaves nothing when purged.
. machines/lib/cell.sh
. machines/lib/main-job.sh

step released
start_routers
await "the released router relays" answers $far_end

step upgrade
released=${pids[2]}
unset 'pids[2]'
cp "${files[2]}" "$state/configured.toml"
dpkg --force-confold --install asnp.deb
await "the upgrade has restarted the router" runs_anew "$released"
watch_service
dpkg-deb --extract asnp.deb "$state/package"
expect "the new router runs" cmp "/proc/${pids[2]}/exe" "$state/package/usr/bin/asnp"
expect "the configuration is kept" cmp "${files[2]}" "$state/configured.toml"

main_job

step purge
relay_start
last=${pids[2]}
unset 'pids[2]'
dpkg --purge asnp
expect "the router has stopped" gone "$last"
expect "no program or device is left" [ "$(ip link | grep -cE 'xdp|asnp0')" = 0 ]
