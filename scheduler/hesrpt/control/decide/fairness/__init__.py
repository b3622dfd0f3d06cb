"""Who is owed what, whatever the policy prefers: a team its guarantee and entitlement, a job that
has waited maxWait a turn, and a job that was just resized a hold against being cut too soon."""
