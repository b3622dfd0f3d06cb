"""Traces: what a batch system recorded of jobs that each ran at one width.

A job's width is what it held. What it asked for is used only where the record has nothing else. A
row whose run time or width is missing, unreadable, zero, negative, or over 10^9 seconds or 10^6
nodes is skipped, and counted by reason. A repeated name is kept as a job of its own.
"""
