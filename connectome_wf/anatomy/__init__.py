"""Registration, tissue classes, node tables and named tracts."""
