"""Whole examinations. They start the service, a stimulus and the views, and end them in order.
It holds no analysis.
"""
