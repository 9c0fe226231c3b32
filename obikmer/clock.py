"""When this process began to import obikmer. The package imports this before anything else."""

import time

IMPORTED_AT = time.time()
