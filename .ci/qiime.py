"""Run the `qiime` command of this Python, whichever package provides it."""

from importlib.metadata import entry_points

if __name__ == "__main__":
    next(iter(entry_points(group="console_scripts", name="qiime"))).load()(prog_name="qiime")
