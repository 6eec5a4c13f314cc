"""A result in two or three plain sentences, with what to do about its warnings. A verdict needs
only what is stored, so a result that was saved without one gets it when it is read.
"""

from etda_core.results.verdict.judging import with_verdict

__all__ = ["with_verdict"]
