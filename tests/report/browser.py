"""Headless Chromium on local files, driven through its DevTools pipe."""

import base64
import io
import json
import os
import re
import select
import shutil
import subprocess

import pandas as pd

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--hide-scrollbars",
    "--remote-debugging-pipe",
]
PATIENCE_SECONDS = 120
DRAWN = """new Promise((done) => {
  const wait = () => (document.body?.ariaBusy === "false" ? done() : setTimeout(wait, 10));
  wait();
})"""


def find_chromium():
    return next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)


class Browser:
    """One tab. `problems` holds the page's errors, and `requests` whatever it asked for but itself."""

    def __init__(self, executable, profile):
        flags = [*FLAGS, f"--user-data-dir={profile}", *(["--no-sandbox"] if os.geteuid() == 0 else [])]
        # Chromium reads commands from descriptor 3, and answers on 4.
        command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", executable, *flags]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
        self._count, self._buffer, self._session, self._events = 0, b"", {}, []
        target = self.send("Target.createTarget", url="about:blank")
        self._session = self.send("Target.attachToTarget", flatten=True, **target)
        for domain in ("Page", "Runtime", "Log", "Network"):
            self.send(f"{domain}.enable")

    def close(self):
        self._process.stdin.close()
        try:
            self._process.wait(20)
        finally:
            self._process.kill()
            self._process.stdout.close()

    def send(self, method, **params):
        self._count += 1
        message = {"id": self._count, "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(message).encode() + b"\0")
        while (answer := self._receive()).get("id") != self._count:
            pass
        assert "error" not in answer, answer
        return answer["result"]

    def _receive(self):
        while b"\0" not in self._buffer:
            assert select.select([self._process.stdout], [], [], PATIENCE_SECONDS)[0], "Chromium hangs"
            chunk = self._process.stdout.read(2**20)
            assert chunk, "Chromium has ended"
            self._buffer += chunk
        text, self._buffer = self._buffer.split(b"\0", 1)
        self._events.append(json.loads(text))
        return self._events[-1]

    def _seen(self, *methods):
        return [event["params"] for event in self._events if event.get("method") in methods]

    @property
    def problems(self):
        return self._seen("Runtime.exceptionThrown", "Log.entryAdded", "Page.javascriptDialogOpening")

    @property
    def requests(self):
        urls = [event["request"]["url"] for event in self._seen("Network.requestWillBeSent")][1:]
        return [url for url in urls if not url.startswith("data:")]

    def open(self, path, width=1280, fragment=""):
        self.send(
            "Emulation.setDeviceMetricsOverride", width=width, height=900, deviceScaleFactor=1, mobile=False
        )
        for url in ("about:blank", path.resolve(strict=True).as_uri() + fragment):
            self._events.clear()
            self.send("Page.navigate", url=url)
            while not self._seen("Page.loadEventFired"):
                self._receive()
        assert not self.problems
        self.run(DRAWN)
        return self

    def run(self, script):
        answer = self.send("Runtime.evaluate", expression=script, awaitPromise=True, returnByValue=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def texts(self, selector):
        return self.run(f"[...document.querySelectorAll({json.dumps(selector)})].map((e) => e.textContent)")

    def text(self, selector):
        return " ".join(self.texts(selector)[0].split())

    def choose(self, selector, label):
        self.run(f"""{{
          const select = document.querySelector({json.dumps(selector)});
          select.value = [...select.options].find((option) => option.text === {json.dumps(label)}).value;
          select.dispatchEvent(new Event("change", {{ bubbles: true }}));
        }}""")
        self.run(DRAWN)

    def point(self, selector, across=0.5, *, click=False):
        """Move the mouse to an element, a share of the way `across` it."""
        x, y = self.run(f"""{{
          const element = document.querySelector({json.dumps(selector)});
          element.scrollIntoView({{ block: "center" }});
          const box = element.getBoundingClientRect();
          [box.left + box.width * {across}, box.top + box.height / 2];
        }}""")
        self.send("Input.dispatchMouseEvent", type="mouseMoved", x=x, y=y)
        for kind in ("mousePressed", "mouseReleased") if click else ():
            self.send("Input.dispatchMouseEvent", type=kind, x=x, y=y, button="left", clickCount=1)
        self.run(DRAWN)

    def press(self, selector, *keys):
        self.run(f"document.querySelector({json.dumps(selector)}).focus()")
        for key in keys:
            self.send(
                "Input.dispatchKeyEvent",
                type="keyDown",
                key=key,
                **({"text": "\r"} if key == "Enter" else {}),
            )
        self.run(DRAWN)

    def follow(self, fragment):
        """A second link to the page that is open."""
        self.run(f"""new Promise((done) => {{
          addEventListener("hashchange", done, {{ once: true }});
          location.hash = {json.dumps(fragment)};
        }})""")
        self.run(DRAWN)

    def saved(self, selector):
        """The name and the bytes of the file that a button offers. Nothing is written."""
        name, content = self.run(f"""new Promise((done) => {{
          let blob;
          URL.createObjectURL = (made) => ((blob = made), "");
          HTMLAnchorElement.prototype.click = function () {{
            const reader = new FileReader();
            reader.onload = () => done([this.download, reader.result.split(",")[1]]);
            reader.readAsDataURL(blob);
          }};
          document.querySelector({json.dumps(selector)}).click();
        }})""")
        return name, base64.b64decode(content)

    def table(self, figure):
        """A figure's CSV file."""
        return pd.read_csv(io.BytesIO(self.saved(f"{figure} [name=csv]")[1]), dtype={"Label": str})

    def cut_off_in_print(self):
        """How many tables and rankings would not show whole on A4 paper."""
        self.send(
            "Emulation.setDeviceMetricsOverride", width=718, height=900, deviceScaleFactor=1, mobile=False
        )
        self.send("Emulation.setEmulatedMedia", media="print")
        try:
            return self.run("""[...document.querySelectorAll(".scroll, .ranking .plot")].filter(
              (e) => e.scrollWidth > e.clientWidth + 1 || e.scrollHeight > e.clientHeight + 1).length""")
        finally:
            self.send("Emulation.setEmulatedMedia", media="")

    def screenshot(self, path):
        size = self.send("Page.getLayoutMetrics")["cssContentSize"]
        shot = self.send("Page.captureScreenshot", captureBeyondViewport=True, clip={**size, "scale": 1})
        path.write_bytes(base64.b64decode(shot["data"]))

    def assert_sound(self):
        """No error, request, failed number or markup from a label, and nothing wider than the window."""
        assert (self.problems, self.requests) == ([], [])
        assert not re.search(
            r"NaN|\bnan\b|undefined|Infinity|∞|\(none", self.run("document.querySelector('main').outerHTML")
        )
        assert self.texts("main script, img") == []
        assert self.run("document.documentElement.scrollWidth <= window.innerWidth")
