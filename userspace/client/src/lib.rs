//! The application API of the asnp mesh router.
