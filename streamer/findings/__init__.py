"""Averages, corrections and limits in; typed findings out. Each measure is a file; `gather` calls them."""
