"""The policies that heSRPT is compared with. They obey the same bounds as heSRPT does. Only `rigid`
and `backfill` give a job more replicas than make it fastest."""
