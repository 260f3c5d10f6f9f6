"""Work that an interface does either in its own process or on the ranks that it launches."""
