"""Who gets how many replicas, and why. Pure functions, with no state and no clock. Start at
decision.py. state.py has a decision's input and output."""
