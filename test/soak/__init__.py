"""Clients and writers work while faults strike, and every answer is checked. See `make soak`."""
