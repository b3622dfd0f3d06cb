"""Talking to the API server. Nothing here knows about jobs or pools.

`credentials.py` finds the cluster and the user's identity, `api.py` sends requests, and
`informer.py` keeps a collection cached by list and watch. `election.py` decides which of the
operator's replicas is the leader, and for how long that replica may go on writing.
"""
