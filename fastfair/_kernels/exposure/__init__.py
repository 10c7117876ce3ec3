"""Changing a batch's lists one at a time, under prices on exposure; and a Pacer's requests."""
