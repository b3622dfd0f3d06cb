"""Holds the cycle to what a brute-force search says is possible, on small seeded clusters.

world.py makes a cluster and a series of things that happen to it. After each, once the cluster has
settled, properties.py looks for faults. It learns what is possible from search.py, which reads only
the simulator's own record of nodes and pods, and shares no code with the decision.
"""
