"""Pictures of a result, and the report that holds them. They draw from a stored result alone, and
matplotlib loads only when one is drawn.
"""
