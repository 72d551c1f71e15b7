"""An array learns itself from takes of one source at known directions, and then serves other recordings.

``learning.py`` has the order of the work. ``bars.py`` and ``checking.py`` serve the road, when a calibration is used.
"""
