"""How often tests reject, and what methods keep."""
