"""Every pass over the data. What leaves is a plain value, and the file may close.

Start at `pipeline`.
"""
