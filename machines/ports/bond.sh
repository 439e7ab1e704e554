# A bond of two cables, one of which stands by. Without a primary, its two ends may each choose another.
add_bond() {
    ip -n "n$1" -batch - <<END
link add p$2 type bond mode active-backup miimon 100
link set e$2 down
link set f$2 down
link set e$2 master p$2
link set f$2 master p$2
link set p$2 type bond primary e$2
link set p$2 up
END
}

veth_cables e
veth_cables f
stack add_bond
