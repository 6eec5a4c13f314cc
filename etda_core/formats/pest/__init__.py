"""PEST's files, as its manual and that of PEST++ describe them: control files, templates,
instructions, matrices and uncertainty files. Names are compared in lower case.
"""
