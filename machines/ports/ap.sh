# The relay is a WPA2 access point, and the ends are its stations. It isolates them, so only the router joins them.
. machines/lib/radios.sh

# hostapd forgets its stations when its interface goes down, so they are made to associate again.
rejoin() {
    local node
    for node in 1 3; do on $node wpa_cli -p "${state:?}/wpa$node" reassociate; done
}

add_radios managed
modprobe --all ccm ctr cmac
printf '%s\n' interface=w0 ssid=asnp channel=1 hw_mode=g ieee80211n=1 ap_isolate=1 \
    wpa=2 wpa_key_mgmt=WPA-PSK rsn_pairwise=CCMP "wpa_psk=$(printf '%064d' 1)" >"$state/hostapd.conf"
on 2 hostapd -B "$state/hostapd.conf"
for node in 1 3; do
    printf '%s\n' "ctrl_interface=$state/wpa$node" freq_list=2412 \
        'network={' 'ssid="asnp"' "psk=$(printf '%064d' 1)" '}' >"$state/station$node.conf"
    on $node wpa_supplicant -B -i w0 -c "$state/station$node.conf"
done
