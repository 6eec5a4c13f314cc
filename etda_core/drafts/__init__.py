"""A first request from a table of wells: reading them, sizing a prior to them, and saying so."""

from etda_core.drafts.request import draft

__all__ = ["draft"]
