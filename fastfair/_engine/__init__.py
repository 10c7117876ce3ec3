"""Plain Python around the kernels: choose a method, apply policies, use threads, call HiGHS."""
