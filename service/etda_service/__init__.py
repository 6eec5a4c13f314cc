"""What users touch: the HTTP API, the web page, the Python client, the command line, the launcher
behind `etda serve`, and the paper's experiments, which run through the client.
"""
