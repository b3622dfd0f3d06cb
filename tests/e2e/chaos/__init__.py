"""A seeded run in which jobs come and go while everything around the operator fails."""
