"""The asv suite. FASTFAIR_BENCH=full picks the large sizes; the default is a quick profile."""
