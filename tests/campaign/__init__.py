"""The fault campaign: replicas under live input and faults, then an independent verifier."""
