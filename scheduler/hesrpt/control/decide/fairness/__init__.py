"""Who is owed what: teams, turns under maxWait, and holds against being cut too soon."""
