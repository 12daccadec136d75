"""The LDPC codes of 5G NR (3GPP TS 38.212, 5.3.2), for any number of bits and any rate."""
