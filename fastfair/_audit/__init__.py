"""Auditing rankings, and showing the findings."""
