"""What the commands, such as submit, cancel and logs, do in a cluster.

This code runs on the user's machine with the user's own rights, and uses no caches. Those rights
may be few. So where a read is only a help, a refusal is taken as "unknown" and not as an error.
"""
