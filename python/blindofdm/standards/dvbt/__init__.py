"""DVB-T, as ETSI EN 300 744 defines it."""
