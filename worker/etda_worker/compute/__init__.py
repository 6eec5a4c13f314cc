"""The compute process: a worker's warm child, which does the numerics and can be killed.

It reads assignments as JSON lines, and answers with lines of news (progress, a checkpoint) and
one ending each. It uses the file store and never Redis.
"""
