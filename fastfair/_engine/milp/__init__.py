"""The last resort: the MILP, and the child process in which HiGHS solves it."""
