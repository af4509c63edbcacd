"""A monitor that keeps what it is told."""

from sq.monitor import Monitor


class Listener(Monitor):
    def __init__(self):
        self.notes, self.warnings = "", ""

    def note(self, text):
        self.notes += text + "\n"

    def warn(self, text):
        self.warnings += text + "\n"
