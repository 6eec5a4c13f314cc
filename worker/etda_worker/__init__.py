"""Job records, the file store and the Celery workers."""
