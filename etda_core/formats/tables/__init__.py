"""Rows and columns, in delimited text or a workbook: finding the table among titles and comments,
and reading it as an array or as observations.
"""
