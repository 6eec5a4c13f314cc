"""Simulators that the operator registers: commands, with the writers of their inputs and the
readers of their outputs. Workers and `etda run` run members through the same code.
"""

from etda_core.models.simulators.model import SimulatorModel

build = SimulatorModel
