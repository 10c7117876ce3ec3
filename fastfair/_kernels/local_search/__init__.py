"""A valid list without a proof: build one greedily, repair it, and improve it."""
