"""The compute process: a worker's warm child, which does the numerics and can be killed.

It reads assignments as lines, and answers with lines of news (progress, a checkpoint) and one
ending each. Meanwhile the worker tells it its share of the cores and, at each checkpoint, whether
to give way. It uses the file store and never Redis.
"""
