"""Everything that needs the queue: job records in Redis, the file store, the Celery worker and its
compute process. The science is in `etda_core`.
"""
