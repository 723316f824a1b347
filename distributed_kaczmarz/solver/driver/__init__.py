"""What surrounds every method: the limits, the callback, the history, the best point and the diagnosis."""
