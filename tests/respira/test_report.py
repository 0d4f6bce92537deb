import json
import os
import re
import shutil
import subprocess

import pytest

import respira
from tests.making import corpus, quick, write

MARKUP = "<img src=x onerror=alert(1)>$\\frac"


def devtools(page, profile, expression):
    """Open `page` in Chromium at a phone's width. Returns the events, and the value of `expression`."""
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs Chromium")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", "--host-resolver-rules=MAP * ~NOTFOUND"]
    flags += [f"--user-data-dir={profile}", "--remote-debugging-pipe", *["--no-sandbox"] * (os.geteuid() == 0)]
    command = ["timeout", "90", "sh", "-c", 'exec "$@" 3<&0 4>&1 >/dev/null 2>&1', "sh", browser, *flags]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        events, session = [], {}

        def until(is_wanted):
            while True:
                events.append(json.loads(b"".join(iter(lambda: process.stdout.read(1) or b"\0", b"\0"))))
                if is_wanted(events[-1]):
                    return events[-1]

        def call(method, **params):
            process.stdin.write(json.dumps({"id": 1, "method": method, "params": params, **session}).encode() + b"\0")
            process.stdin.flush()
            return until(lambda message: "id" in message)["result"]

        try:
            session = call("Target.attachToTarget", flatten=True, **call("Target.createTarget", url="about:blank"))
            for domain in ("Log", "Runtime", "Network", "Page"):
                call(f"{domain}.enable")
            call("Emulation.setDeviceMetricsOverride", width=390, height=800, deviceScaleFactor=1, mobile=False)
            call("Page.navigate", url=page.as_uri())
            until(lambda message: message.get("method") == "Page.loadEventFired")
            return events, call("Runtime.evaluate", expression=expression, returnByValue=True)["result"]["value"]
        finally:
            process.terminate()


def test_in_a_browser_the_report_is_offline_drawn_and_shows_markup_as_text(tmp_path):
    path = corpus(tmp_path / "corpus", 40, source=lambda i: f"{MARKUP}{i % 4 // 2}", **{MARKUP: lambda i: i % 3})
    write(path, path.read_text().replace(",s", f",{MARKUP}").replace(MARKUP, "s", 2))
    settings = ["report.ids=true", "report.audio=true"]
    respira.run(config=quick(tmp_path), data=path, exp=tmp_path / "exp", overrides=settings)
    expression = """({
        text: document.body.textContent,
        foreign: document.querySelectorAll('img, script').length,
        overflow: document.documentElement.scrollWidth - innerWidth,
        audio: document.querySelectorAll('audio').length,
        plots: [...document.querySelectorAll('svg')].map(f => [f.clientHeight, f.querySelectorAll('path').length]),
    })"""
    events, page = devtools(tmp_path / "exp/report.html", tmp_path / "profile", expression)
    assert not [
        e
        for e in events
        if e.get("method") in ("Log.entryAdded", "Runtime.exceptionThrown", "Runtime.consoleAPICalled")
    ]
    requests = [e["params"]["request"]["url"] for e in events if e.get("method") == "Network.requestWillBeSent"]
    assert [url for url in requests if not url.startswith("data:")] == [(tmp_path / "exp/report.html").as_uri()]
    assert len(page["plots"]) == len(list(tmp_path.glob("exp/report/*.svg"))) == 8
    assert all(height > 100 and paths > 5 for height, paths in page["plots"])
    assert (page["foreign"], page["audio"]) == (0, 6)
    assert page["overflow"] <= 0
    assert page["text"].count(MARKUP) > 6
    assert r"\$\textbackslash{}frac" in (tmp_path / "exp/report/shortcuts.tex").read_text()


def test_ids_and_audio_stay_out_unless_asked_for(tiny):
    page = re.sub(r"base64,[^\"]*", "", (tiny / "report.html").read_text())
    assert not [line for line in (tiny / "scores/final.txt").read_text().splitlines() if line.split()[0] in page]
    assert "<audio" not in page
    order = [
        'aria-label="verdict"',
        "table-opening",
        "Contents",
        "table-characteristics",
        "table-systems",
        "table-shortcuts",
    ]
    places = [page.index(mark, page.index("<body>")) for mark in order]
    assert places == sorted(places)
