"""Requests and results as types, with every check that needs no file and no arithmetic. A model
states its abilities here, and a method its needs. Importing them loads no numerics.
"""
