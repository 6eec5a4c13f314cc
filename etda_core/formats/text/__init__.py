"""What every text format shares: turning bytes into lines, and reading and writing numbers and
dates as people spell them.
"""
