"""Array geometry, scenes, simulation and checked measurements."""
