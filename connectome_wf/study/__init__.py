"""A study as a whole: its scans, stacks, tests and lesion maps."""
