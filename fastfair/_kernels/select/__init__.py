"""Checking a query, and streaming its best candidates."""
