"""Summarising a finished run and writing it out."""
