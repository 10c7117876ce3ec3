"""The paper's problem: bounds, values, and both on a shortlist."""
