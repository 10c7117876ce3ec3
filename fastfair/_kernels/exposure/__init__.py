"""Changing a batch's lists one at a time, under a penalty on each group's total exposure."""
