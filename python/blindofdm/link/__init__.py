"""The transmitter and the blind receiver, built from the stages."""
