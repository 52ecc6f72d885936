"""The evidence in the manual. Run a script as `python -m benchmarks.FOLDER.SCRIPT [PART ...]`."""
