# `asnp demo`, which checks its own pings, transfer and repair.
. machines/lib/cell.sh

step demo
asnp demo
