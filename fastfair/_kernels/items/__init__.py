"""The search over items, for short lists (mathematics.md §20)."""
