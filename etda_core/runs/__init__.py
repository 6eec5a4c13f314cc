"""Drivers, which take a problem from its prior to its result one saveable step at a time. They
alone bring a method and a model together. Checkpoints, progress and failed members are handled
here, once for all methods. A forecast's driver has no method.
"""
