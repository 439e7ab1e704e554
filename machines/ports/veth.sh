# Plain veth pairs.
veth_cables e
