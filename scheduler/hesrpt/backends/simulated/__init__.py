"""A backend that simulates a cluster by discrete events, in virtual time.

cluster.py plays the job controller and the pod scheduler, over the nodes of nodes.py and the
workloads of workload.py. driver.py runs the operator's own cycle against that cluster, and
replay.py feeds it a list of submissions.
"""
