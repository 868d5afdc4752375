"""The filter's speed: against NumPy at the paper's size, as it grows, and beside two peers."""
