package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/field/debrief"
	"github.com/mcue/mcue/internal/lab/nslan/lantest"
	"github.com/mcue/mcue/internal/lab/testenv"
)

const markup = `<img src=x onerror="window.owned=1"><b>&amp;`

func (u *unit) consoleAddresses() []string {
	console, err := u.Console(u.t.Context(), api.ConsoleRequest{})
	testenv.Must(u.t, err)
	return console.Addresses
}

func at(lat, lon float64) string {
	return fmt.Sprintf("location: {fixed: {lat: %v, lon: %v}}\n", lat, lon)
}

func TestConsoleGuards(t *testing.T) {
	u := newBed(t).start("a", opsGroup)
	origin, token, _ := strings.Cut(u.consoleAddresses()[0], "/#")
	web, bearer := webClient{t: t, host: u.Host}, "Bearer "+token
	if !strings.HasPrefix(origin, "http://127.0.0.1:") {
		t.Errorf("it is at %s", origin)
	}
	web.await("^200 <!doctype html>", "GET "+origin)
	web.await("^401", "POST "+origin+"/v1/alert")
	web.await("^401", "POST "+origin+"/v1/alert", "Authorization", "Bearer ")
	web.await("^403", "POST "+origin+"/v1/alert", "Authorization", bearer, "Origin", "http://127.0.0.1:1")
	web.await("^403", "POST "+origin+"/v1/alert", "Authorization", bearer, "Host", "rebound.example")
	web.await(`^200 .*"emergency":false`, "GET "+origin+"/v1/status", "Authorization", bearer, "Origin", origin)

	u.cli("console --close", 0, "closed")
	web.await("connection refused", "GET "+origin)
	origin, _, _ = strings.Cut(u.consoleAddresses()[0], "/#")
	web.await("^401", "GET "+origin+"/v1/status", "Authorization", bearer)
}

// TestConsole is one story, since a browser is slow to start.
func TestConsole(t *testing.T) {
	b := newBed(t)
	group := fmt.Sprintf("groups: [{id: 'sip:ops@x', name: %[1]q, l2_group_id: 00A1B2, "+
		"members: ['sip:a@x', {id: 'sip:b@x', name: %[1]q}, {id: 'sip:c@x', name: %[1]q}]}]\n", markup)
	const gateway = "gateway: {listen: '127.0.0.1:8443', users: [{id: 'sip:phone@x', api_token_file: token}]}"
	u := b.prepare(lantest.NewHost(t), "a", group+at(48.1173, 11.5167)+gateway)
	u.write("token", "0123456789ab#%/+")
	b.plug(u.Host)
	peer := b.start("b", opsGroup+at(48.1200, 11.5167))
	page := openBrowser(u.start())
	page.open(u.consoleAddresses()[0])
	page.await("a\n@x", "Hold to alert "+markup)
	page.want("the tones are counted", `{
		const start = OscillatorNode.prototype.start;
		OscillatorNode.prototype.start = function (at) { window.tones++; start.call(this, at); };
		(window.tones = 0) == 0;
	}`)

	t.Log("A tap raises nothing, and a hold does, even with a second finger on the button.")
	evaluate[bool](page, `for (const name of ["pointerdown", "pointerup", "click"])
		document.getElementById("alert").dispatchEvent(new PointerEvent(name, {detail: 1})); true`)
	page.want("a tap, which is all that a screen reader can do, only asks", "ask.open")
	page.tap("#ask-no")
	time.Sleep(1200 * time.Millisecond)
	if u.status().Emergency {
		t.Fatal("a short press raised the alert")
	}
	release := page.press("#alert")
	evaluate[bool](page, `for (const name of ["pointerdown", "pointerup"])
		document.getElementById("alert").dispatchEvent(new PointerEvent(name, {pointerId: 99})); true`)
	page.await("YOUR ALERT IS ACTIVE", "Received by 2 devices", "✓ "+markup, markup+": not confirmed")
	release()
	_, err := peer.Respond(t.Context(), api.RespondRequest{User: "a", Note: markup})
	testenv.Must(t, err)
	page.await(markup + " is coming: “" + markup)

	t.Log("Cancelling takes two deliberate steps.")
	evaluate[bool](page, `cancel.click(); document.getElementById("ask-yes").click(); true`)
	page.want("a double tap is not agreement", "ask.open")
	page.agree()
	page.await("Your alert is cancelled")
	peer.awaitHeard(u, api.Cancelled)
	time.Sleep(time.Second) // No exercise is joined so soon after a real alert.

	t.Log("An exercise is marked, and makes no sound.")
	b.stranger()(announce.CompanionPort, encode(t, announce.Message{Type: announce.ExerciseAlert, Originator: markup}))
	page.await("EXERCISE by " + markup)
	page.want("nothing sounds", "hush.hidden && tones == 0")

	t.Log("An alert is heard, sounded, plotted and answered.")
	peer.raise()
	page.await("ALERT: "+markup, "301 m N · 000°")
	page.want("it sounds, and a screen reader is told",
		`tones > 0 && document.getElementById("say-urgent").textContent.includes("301 m N")`)
	page.want("it is plotted due north", `{
		const dot = marks.querySelector("circle");
		Math.abs(dot.cx.baseVal.value) < 1 && Math.round(dot.cy.baseVal.value) == -105;
	}`)
	page.tap(".respond")
	page.await("You are coming. Their device has confirmed that.")
	b.stranger()(announce.Port, encode(t, announce.Message{
		Type:         announce.Alert,
		Originator:   markup + "\u202e",
		Organization: markup + strings.Repeat("W", 500),
	}))
	page.await("ALERT: "+markup+"\ufffd", "Position unknown")
	b.stranger()(announce.Port, []byte("\x15\x11\x00\x09sip:ops@x\x00\x07sip:d@x"))
	page.want("an MCData alert is an alert too", `unreadable.innerText.includes("sip:d@x") && document.title.startsWith("(3) ALERT")`)
	page.want("no text became markup", `!window.owned && !document.querySelector("img, b")`)
	page.want("it fits a phone, and every control a glove", `document.documentElement.scrollWidth <= innerWidth &&
		[...document.querySelectorAll("button, summary")].filter(b => b.checkVisibility())
			.every(b => b.innerText && b.offsetHeight >= 60 && b.offsetWidth >= 60)`)
	page.want("nothing came from outside", `performance.getEntriesByType("resource").every(r => r.name.startsWith(location.origin))`)

	t.Log("It says when the agent is lost, and a press made meanwhile, by key, goes out when that is back.")
	testenv.Must(t, u.Signal(syscall.SIGSTOP))
	page.await("LOST THE AGENT")
	u.Kill()
	evaluate[bool](page, `document.getElementById("alert").focus(); true`)
	page.space("keyDown")
	page.await("Your alert is NOT SENT")
	page.space("keyUp")
	u.start()
	page.await("YOUR ALERT IS ACTIVE")
	page.want("the banners are gone", "lost.hidden && refusal.hidden")

	t.Log("A hosted user has the same page, over HTTPS. A silent alert does not show on it.")
	phone := u.hosted("phone")
	_, err = phone.Raise(t.Context(), api.AlertRequest{Silent: true})
	testenv.Must(t, err)
	page.open(phone.consoleAddresses()[0])
	page.await("phone\n@x", "Hold to alert", "ALERT: a")
	page.want("there is no sign of it",
		`location.protocol == "https:" && own.hidden && hush.hidden && !document.title.includes("EMERGENCY")`)
	page.tap("summary")
	page.tap("#cancel-any")
	page.agree()
	peer.awaitHeard(phone, api.Cancelled)
	page.open(strings.Replace(phone.consoleAddresses()[0], "#0", "#1", 1))
	page.await("NOT CONNECTED")

	t.Log("More tabs than a browser has connections to one host all work.")
	for range 7 {
		ctx, closeTab := chromedp.NewContext(page.ctx)
		t.Cleanup(closeTab)
		testenv.Must(t, chromedp.Do(ctx)) // The tab lives as long as the context of its first action.
		tab := browser{t, ctx}
		tab.do(chromedp.Navigate(u.consoleAddresses()[0]))
		tab.await("YOUR ALERT IS ACTIVE")
	}

	t.Log("A report keeps text as text too.")
	report := filepath.Join(t.TempDir(), "report.html")
	result := debrief.Result{
		Scenario:  markup,
		About:     markup,
		Alerts:    []debrief.Alert{{By: markup, Group: markup}},
		Listeners: []debrief.Listener{{Alert: 1, Name: markup}},
		Checks:    []debrief.Check{{Claim: markup, FailedOn: []string{markup}}},
		Steps:     []debrief.Moment{{What: markup}},
		Timelines: []debrief.Timeline{{Device: markup, Moments: []debrief.Moment{{Type: markup, What: markup}}}},
	}
	data, err := debrief.Format(report)(result.Conclude())
	testenv.Must(t, errors.Join(err, os.WriteFile(report, data, 0o600)))
	page.open("file://" + report)
	page.await("Drill: "+markup, "FAILED", "MISSED", "Heard: 0 of 1")
	page.want("no text became markup", `!document.querySelector("img, script") && performance.getEntriesByType("resource").length == 0`)
}
