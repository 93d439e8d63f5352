"""Headless Chromium, driven over a pipe. It opens local files and loopback servers, and can resolve no host."""

import json
import os
import select
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

FLAGS = (
    "--headless",
    "--no-sandbox",  # containers run the tests as root
    "--disable-gpu",
    "--disable-dev-shm-usage",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--remote-debugging-pipe",
)
# Chromium reads commands from descriptor 3 and answers on 4.
LAUNCHER = "import os, sys; os.dup2(0, 3); os.dup2(1, 4); os.dup2(2, 1); os.execv(sys.argv[1], sys.argv[1:])"


class Browser:
    def __init__(self, program, profile):
        command = [sys.executable, "-c", LAUNCHER, program, *FLAGS, f"--user-data-dir={profile}", "about:blank"]
        self.process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        )
        self.events, self._unread, self._count, self._session = [], b"", 0, {}
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Page", "Runtime", "Log", "Network"):
            self.call(f"{domain}.enable")

    def _receive(self):
        while b"\0" not in self._unread:
            assert select.select([self.process.stdout], [], [], 120)[0], "Chromium does not answer"
            more = os.read(self.process.stdout.fileno(), 1 << 20)
            assert more, "Chromium has ended"
            self._unread += more
        text, _, self._unread = self._unread.partition(b"\0")
        message = json.loads(text)
        if "method" in message:
            self.events.append(message)
        return message

    def call(self, method, **params):
        self._count += 1
        message = {"id": self._count, "method": method, "params": params, **self._session}
        self.process.stdin.write(json.dumps(message).encode() + b"\0")
        self.process.stdin.flush()
        while (answer := self._receive()).get("id") != self._count:
            pass
        assert "error" not in answer, answer
        return answer["result"]

    def open(self, path, width=1280, height=900):
        self.call("Emulation.setDeviceMetricsOverride", width=width, height=height, deviceScaleFactor=1, mobile=False)
        self.events.clear()
        self.call("Page.navigate", url=path if isinstance(path, str) else path.resolve().as_uri())
        while not self.seen("Page.loadEventFired"):
            self._receive()
        return self

    def value(self, expression):
        answer = self.call("Runtime.evaluate", expression=expression, returnByValue=True, awaitPromise=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def texts(self, selector):
        found = self.value(f"[...document.querySelectorAll({selector!r})].map(node => node.textContent)")
        return [" ".join(text.split()) for text in found]

    def rows(self, selector):
        found = self.value(
            f"[...document.querySelectorAll({selector!r})].map(r => [...r.cells].map(c => c.textContent))"
        )
        return [[" ".join(text.split()) for text in row if text.strip()] for row in found]

    def _deliver(self, name, method, kinds, **event):
        """Chromium drops input until it has first painted a page, so it is sent until the page has seen it."""
        self.value(f"window.delivered = false; addEventListener('{name}', () => delivered = true, true)")
        deadline = time.monotonic() + 60
        while not self.value("window.delivered !== false"):
            assert time.monotonic() < deadline, f"The page did not get {event}."
            for kind in kinds:
                self.call(method, type=kind, **event)

    def send_key(self, **event):
        self._deliver("keydown", "Input.dispatchKeyEvent", ("rawKeyDown", "keyUp"), **event)

    def press(self, selector, key, code):
        self.value(f"document.querySelector({selector!r}).focus()")
        self.send_key(key=key, windowsVirtualKeyCode=code)

    def click(self, x, y):
        kinds = "mousePressed", "mouseReleased"
        self._deliver("pointerdown", "Input.dispatchMouseEvent", kinds, x=x, y=y, button="left", clickCount=1)

    def seen(self, method):
        return [event["params"] for event in self.events if event["method"] == method]

    @property
    def problems(self):
        """Script errors, dialogs, and anything that the page's policy blocked."""
        methods = ("Runtime.exceptionThrown", "Log.entryAdded", "Page.javascriptDialogOpening")
        return [params for method in methods for params in self.seen(method)]

    @property
    def requests(self):
        urls = [params["request"]["url"] for params in self.seen("Network.requestWillBeSent")]
        return [url for url in urls if not url.startswith("data:")]

    def close(self):
        self.process.stdin.close()  # which ends Chromium
        try:
            self.process.wait(20)
        finally:
            self.process.kill()
            self.process.stdout.close()


class _QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@contextmanager
def serving(folder):
    """The address of a plain web server on loopback, which knows neither ranges nor compression."""
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(_QuietHandler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


# True once a published site has drawn all that it has asked for.
SETTLED = """(async () => {
    await started;
    do await new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve)));
    while (loading.size || map.tiles.pending || map.frame);
    return true;
})()"""
