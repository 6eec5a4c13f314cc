"""The routes, a module for each resource. They parse, find the caller's records and answer; the
work is done in `etda_core` and `etda_worker`.
"""
