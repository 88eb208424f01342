"""From what users pass as ``X`` to a compressed, weighted sample."""
