"""A cluster of discrete events in virtual time."""
