"""From a raw sweep to its record: key points, fit, comparison, diagnosis. Pure: no I/O."""
