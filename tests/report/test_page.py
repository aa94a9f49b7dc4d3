import json
import os
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from segy_files import UTM, Traces, fixed_spread, line, stations, write_segy

from seisfill.estimators.mean import PlainMean
from seisfill.report.page import render
from seisfill.survey import TargetOptions, open_survey
from seisfill.validation.assessment import assess
from seisfill.validation.checking import fit_and_check
from seisfill.validation.forecast import forecast

MARKUP = "<img src=x onerror=alert(1)>&amp;'.sgy"
EVERY = {"Map", "Fold", "Blind", "A section", "A time slice", "f-k", "Expected SNR"}
PRESTACK, OF_NEW_TRACES = {"Stacks", "NMO-corrected"}, {"Amplitude", "Spectra"}
EVERY |= PRESTACK | OF_NEW_TRACES


def page_of(traces, folder, **wanted):
    survey = open_survey([write_segy(folder / MARKUP, traces)], wanted=TargetOptions(**wanted))
    recorded, plan = survey.parts[0].recorded, survey.plan
    targets = plan.positions[~plan.recorded]
    model, evidence = fit_and_check(PlainMean(), recorded, targets)
    model = model.with_traces(recorded)
    expected = forecast(evidence, model.predict(targets).variance)
    learnt = replace(model.learnt("m"), facts={"velocity": MARKUP}, screened=recorded.positions[:2])
    quality = assess([expected], method="mean", learnt=learnt)

    def read(rows):
        assert (np.diff(rows) > 0).all()
        return model.predict(targets[rows]).samples

    rows, command = np.flatnonzero(~plan.recorded), f"</script> {MARKUP}"
    return render(survey, rows, read, expected, learnt, quality, folder / MARKUP, command)


def thinned(traces):
    return traces[np.arange(len(traces)) % 7 != 3]


def cube():
    bins = stations([12, 10], 25)
    numbers = {"iline": bins.real / 25 + 1, "xline": bins.imag / 25 + 1}
    return Traces(UTM + bins, UTM + bins, line(12, 10).samples, numbers)


@pytest.mark.filterwarnings("error", "ignore::seisfill.SeisfillWarning")
@pytest.mark.parametrize(
    ("traces", "wanted", "absent"),
    [
        (thinned(line(1, 40)), {}, {"A time slice", *PRESTACK}),
        (thinned(cube()), {}, PRESTACK),
        (line(2, 6), {}, OF_NEW_TRACES),
        (
            fixed_spread(stations([5, 5], 50), stations([5, 5], 50) + 25j),
            {"bins": (50,), "offset_classes": 100},
            set(),
        ),
    ],
    ids=["gather", "cube", "complete", "bins"],
)
def test_every_layout_gets_the_pictures_that_it_can_have(traces, wanted, absent, tmp_path):
    page = page_of(traces, tmp_path, **wanted)
    assert {words for words in EVERY if f'alt="{words}' in page} == EVERY - absent
    assert str(tmp_path) not in page


def browse(page, profile, expression):
    """The events of loading a page and then the value of an expression, by the DevTools pipe."""
    offline = ["gpu", "quic", "background-networking", "component-update", "sync"]
    flags = ["--headless", "--no-first-run", "--remote-debugging-pipe"]
    flags += [f"--disable-{name}" for name in offline] + ["--no-sandbox"] * (os.geteuid() == 0)
    flags += [f"--user-data-dir={profile}", "--host-resolver-rules=MAP * ~NOTFOUND"]
    command = ["sh", "-c", 'exec timeout 120 chromium "$@" 3<&0 4>&1 >/dev/null', "sh", *flags]
    events = []
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as browser:

        def receive():
            text = b"".join(iter(lambda: browser.stdout.read(1) or b"\0", b"\0"))
            events.append(json.loads(text))
            return events[-1]

        def send(method, session=None, **params):
            message = {"id": len(events), "method": method, "params": params}
            message |= {"sessionId": session} if session else {}
            browser.stdin.write(json.dumps(message).encode() + b"\0")
            browser.stdin.flush()
            return message["id"]

        def call(method, session=None, **params):
            number = send(method, session, **params)
            while (reply := receive()).get("id") != number:
                pass
            return reply["result"]

        tab = call("Target.createTarget", url="about:blank")
        session = call("Target.attachToTarget", flatten=True, **tab)["sessionId"]
        for domain in ("Page", "Network", "Log", "Runtime"):
            call(f"{domain}.enable", session)
        call("Page.navigate", session, url=page.as_uri())
        loaded = "new Promise(go => document.readyState == 'complete' ? go() : onload = go)"
        script = f"{loaded}.then(() => {expression})"
        options = {"expression": script, "returnByValue": True, "awaitPromise": True}
        value = call("Runtime.evaluate", session, **options)["result"]["value"]
        send("Browser.close")  # it may go before it has answered
    return [event for event in events if "method" in event], value


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_a_browser_opens_it_offline_without_error_and_markup_stays_text(tmp_path):
    page = tmp_path / "report.html"
    page.write_text(page_of(line(12, 9).shots([1, 2, 4, 5, 7, 8, 9, 12]), tmp_path), "utf-8")
    events, (title, text, widths, numbers) = browse(
        page,
        tmp_path / "profile",
        "[document.querySelector('h1').innerText, document.body.innerText,"
        " [...document.images].map(image => image.naturalWidth), JSON.parse(quality.text)]",
    )
    faults = ("Log.entryAdded", "Runtime.exceptionThrown", "Runtime.consoleAPICalled")
    assert [event for event in events if event["method"] in faults] == []
    urls = [e["params"]["request"]["url"] for e in events if e["method"].endswith("WillBeSent")]
    assert [url for url in urls if not url.startswith("data:")] == [page.as_uri()]
    assert title == MARKUP and text.count(MARKUP) == 4
    assert widths == [1100] * len(EVERY)
    assert f"{numbers['expected_snr']:.1f} dB" in text and numbers["screened_traces"] == 2
