"""One small adapter for each kind of workload that can be resized.

Kinds differ in where they keep their replica count, how they are parked, and which settings make a
resize unsafe. An adapter, a `Kind`, hides this: it reads an object into a `Scaling`, and names the
fields to set for a new count. `base.py` defines both, and `catalogue.py` lists the adapters.
"""
