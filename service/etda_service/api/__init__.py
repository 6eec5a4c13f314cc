"""The FastAPI application: who may call it, its documents and errors, and moving bodies and files
in bounded memory. It checks requests and computes nothing, so it never loads Numba or POT.
"""
