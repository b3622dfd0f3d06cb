"""A Docker engine for real kind, with no registry, no route out and no hold on the machine."""
