"""The set program and the full MILP, and the child process in which HiGHS solves them."""
