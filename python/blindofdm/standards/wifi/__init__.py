"""IEEE 802.11a, g and n."""
