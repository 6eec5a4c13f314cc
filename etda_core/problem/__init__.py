"""A request made concrete and checked as a whole: its files, its parameters side by side, its
observations and their screening, and whether its model and method suit each other. Building one is
cheap and loads no compiled code, so the API does it at submission.
"""

from etda_core.problem.checked import Problem

__all__ = ["Problem"]
