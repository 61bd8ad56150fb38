"""Stands in for the jtop package. It does what script.json, beside it, says at each moment."""

import datetime
import json
import os
import time

HERE = os.path.dirname(__file__)


def script():
    with open(os.path.join(HERE, "script.json")) as file:
        return json.load(file)


class JtopException(Exception):
    pass


class Table:
    """Like jtop's own GPU table: not a dict, so json refuses it."""

    def __init__(self, content):
        self.content = content

    def items(self):
        return self.content.items()


class jtop:
    def __init__(self, interval=1.0):
        self.interval = interval

    def __enter__(self):
        with open(os.path.join(HERE, "pids"), "a") as file:
            file.write(f"{os.getpid()}\n")
        print("noise on standard output")
        self.obey()
        return self

    def __exit__(self, *error):
        if script().get("mode") == "silent":
            time.sleep(1000)

    def obey(self):
        if "raise" in script():
            raise JtopException(script()["raise"])
        if script().get("mode") == "frozen":
            time.sleep(1000)

    def ok(self):
        time.sleep(0.05)
        self.obey()
        now = script()
        if now.get("mode") != "stale" or not hasattr(self, "uptime"):
            self.uptime = datetime.timedelta(seconds=1 if now.get("mode") == "stale" else time.monotonic())
        self.temperature, self.gpu = now["temperature"], Table(now["gpu"])
        return now.get("mode") != "silent"
