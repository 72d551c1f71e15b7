"""Bearings against time: a recording in windows, and sources followed from one to the next."""
