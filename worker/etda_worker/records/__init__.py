"""Job records in Redis. The record is the truth; a Celery message is only a wake-up."""
