"""What becomes of a finished run: its scores and warnings, the result that holds them, and writing
that out.
"""
