"""Drivers: they take a problem from its prior to its result, one saveable step at a time."""
