//! Real asnp routers in network namespaces.
