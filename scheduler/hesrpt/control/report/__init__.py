"""What people are told: statuses, conditions, Events, forecasts and the log."""
