"""The dashboard: app factory, controls, URL state, cache and the lanes that requests travel in."""
