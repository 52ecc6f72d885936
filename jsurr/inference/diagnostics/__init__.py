"""The checks behind the warnings of a result. They run in NumPy, on concrete values."""
