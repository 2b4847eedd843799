"""The mathematics, on arrays and blocks of cells. Nothing here knows AnnData."""

import logging

logger = logging.getLogger("lamb")
