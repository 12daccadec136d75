"""Link format 3, whose frames announce themselves, as a finder and a protocol."""
