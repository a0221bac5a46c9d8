"""The package's one logger. It tells, at debug level, of whatever is locked, moved or dropped."""

import logging

logger = logging.getLogger("bcsm_rt")
