"""Runs the cycle in real time. loop.py steps the `Operator` whenever batcher.py wakes it. If a step
raises, culprits.py finds the jobs at fault, and quarantine.py sets them aside."""
