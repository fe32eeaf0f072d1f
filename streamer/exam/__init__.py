"""Whole sittings. Takes settings; starts the service, a stimulus and the views, and ends them in order.
It holds no analysis.
"""
