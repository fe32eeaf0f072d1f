"""Takes samples or trials; gives the problems of the set-up. Each check has a file.

`watch` runs those of the stream, and `trials` those of a condition. results/problems.py has their codes.
"""
