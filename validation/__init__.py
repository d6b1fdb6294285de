"""Long checks of error rates and recovery, run as ``python -m validation.NAME``."""
