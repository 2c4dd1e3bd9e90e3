"""Drives headless Chromium through a pair of pipes, to look at local files and nothing else."""

import base64
import contextlib
import json
import os
import select
import signal
import subprocess
import tempfile

from support import program

_FLAGS = [
    "--headless",
    "--no-sandbox",  # it cannot start as root otherwise
    "--disable-gpu",
    "--disable-dev-shm-usage",
    "--disable-background-networking",
    "--disable-component-update",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--hide-scrollbars",
    "--remote-debugging-pipe",
]


class Browser:
    """One tab, which takes the DevTools protocol's commands."""

    def __init__(self, process):
        self.process, self.unread, self.count, self.session = process, b"", 0, {}
        tab = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", flatten=True, **tab)
        self.call("Page.enable")

    def send(self, method, **params):
        self.count += 1
        message = {"id": self.count, "method": method, "params": params, **self.session}
        self.process.stdin.write(json.dumps(message).encode() + b"\0")
        self.process.stdin.flush()

    def wait(self, key, value):
        """Return the next message that has this value."""
        while True:
            while b"\0" not in self.unread:
                assert select.select([self.process.stdout], [], [], 300)[0], "Chromium is silent"
                more = os.read(self.process.stdout.fileno(), 1 << 20)
                assert more, "Chromium has stopped"
                self.unread += more
            text, self.unread = self.unread.split(b"\0", 1)
            message = json.loads(text)
            assert "error" not in message, message
            if message.get(key) == value:
                return message

    def call(self, method, **params):
        self.send(method, **params)
        return self.wait("id", self.count)["result"]

    def show(self, path, width, media="screen"):
        """Load a file in a window so many pixels wide."""
        size = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **size)
        self.call("Emulation.setEmulatedMedia", media=media)
        self.send("Page.navigate", url=path.resolve().as_uri())
        self.wait("method", "Page.loadEventFired")

    def evaluate(self, expression):
        answer = self.call("Runtime.evaluate", expression=expression, returnByValue=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def screenshot(self, top=0, height=None):
        """Return a PNG of the page, or of a stretch of it."""
        width, whole = self.evaluate("[innerWidth, document.documentElement.scrollHeight]")
        clip = {"x": 0, "y": top, "width": width, "height": height or whole, "scale": 1}
        taken = self.call("Page.captureScreenshot", clip=clip, captureBeyondViewport=True)
        return base64.b64decode(taken["data"])

    def pdf(self):
        """Return the page as printed on the paper that it asks for."""
        return base64.b64decode(self.call("Page.printToPDF", preferCSSPageSize=True)["data"])


@contextlib.contextmanager
def chromium():
    """Start a browser, and end it with all its processes."""
    with tempfile.TemporaryDirectory() as profile:
        # Chromium reads commands from descriptor 3 and answers on 4.
        words = ["sh", "-c", 'exec "$@" 3<&0 4>&1 >/dev/null 2>&1', "sh", program("chromium")]
        words += [*_FLAGS, f"--user-data-dir={profile}"]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen(words, start_new_session=True, **pipes) as process:
            try:
                yield Browser(process)
            finally:
                os.killpg(process.pid, signal.SIGKILL)
