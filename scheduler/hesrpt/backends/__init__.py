"""The clusters that the cycle can run against: real, simulated, or real but untouched."""
