"""Simulators that the operator registers: commands with input writers and output readers."""
