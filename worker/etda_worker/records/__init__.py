"""The job records, which are the truth about every job. Each change is one atomic Lua operation in
Redis; no array is kept here.
"""
