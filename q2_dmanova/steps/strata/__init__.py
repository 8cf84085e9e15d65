"""The tests of samples that belong together. Start at `choice.py`."""
