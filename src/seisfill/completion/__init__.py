"""One frequency slice. This package knows arrays, never files, processes or plots."""
