"""One recording, in each format of a lab."""

from recorded import pushed

from benchmarks.calibration import writers

ROWS = pushed(400)
FILES = [name for name in writers.BY_FILE_NAME if "." in name]


def written(folder, name, rows=ROWS):
    writers.BY_FILE_NAME[name](folder / name, rows)
    return folder / name
