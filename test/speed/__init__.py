"""`make bench-speed`: Delta's times, each beside what one would use in its place."""
