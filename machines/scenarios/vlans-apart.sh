# XDP cannot see a tag that the NIC has stripped. Node 1 is on a cable, and node 2 on a VLAN of that cable.
. machines/lib/cell.sh

ip -n n2 link add tagged link e1 up type vlan id 20
# A NIC drops the frames of a VLAN that its host does not have.
ip -n n1 link add tagged link e2 up type vlan id 20

arrivals() { link_property 1 tagged statistics/rx_packets; }

# The router may take the first few, from which it learns to step down.
heartbeats_came() { (($(arrivals) >= before + 4)); }

for node in 1 2; do on $node sysctl -q net.ipv6.conf.tagged.disable_ipv6=1; done
configure 1
configure 2
for stripping in on off; do
    step "stripping-$stripping"
    on 2 ethtool --features e1 rxvlan $stripping txvlan $stripping
    on 1 ethtool --features e2 rxvlan $stripping txvlan $stripping
    spawn 1
    await "router 1 has its port" says 1 '.interfaces[0].up'
    before=$(arrivals)
    spawn 2 --interface tagged
    await "the VLAN's heartbeats have reached node 1's VLAN" heartbeats_came
    expect "router 1 hears nobody" [ "$(ask 1 neighbors | jq length)" = 0 ]

    end_process 2 TERM 0
    spawn 2 --interface e1
    await "router 1 hears the same node without the tag" answers 198.18.0.2
    if [[ $stripping == on ]]; then modes[1]=packet; else modes[1]=$mode; fi
    expect_modes
    end_process 2 TERM 0
    end_process 1 TERM 0
done
