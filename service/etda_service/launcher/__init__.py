"""Starting the API, workers and an embedded Valkey as one service, keeping them up, and
checking a set-up.
"""
