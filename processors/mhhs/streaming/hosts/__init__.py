"""The worker, and the hosts in which it runs the three processors."""
