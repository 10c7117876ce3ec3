"""The best set under sums and quotas on the whole list, of any length in a range."""
