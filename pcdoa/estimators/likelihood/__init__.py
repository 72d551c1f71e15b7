"""The one model of an imperfect array, and its search: ``ml`` without positions, and ``aided`` with them."""
