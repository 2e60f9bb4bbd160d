package main

import (
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/control/console"
	"github.com/mcue/mcue/internal/lab/testenv"
)

// stagedConsole is the real page and handler, with statuses that the test makes up.
type stagedConsole struct {
	browser
	agent   *stagedAgent
	address string
	shown   int
}

func openStagedConsole(t *testing.T) *stagedConsole {
	u := newBed(t).start("a", opsGroup) // It only gives the browser a private host to run on.
	var listener net.Listener
	testenv.Must(t, u.Host.Do(func() (err error) {
		listener, err = new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
		return err
	}))
	c := &stagedConsole{agent: &stagedAgent{}, address: "http://" + listener.Addr().String() + "/#token"}
	remote := api.Remote{
		ByToken: func(groupcfg.Secret) api.Agent { return c.agent }, IsOwnHost: func(string) bool { return true }, Page: console.Page(),
	}
	go func() { _ = api.Serve(t.Context(), listener, remote.Handler()) }() // The page would say so.
	c.stage(api.Status{})
	c.browser = openBrowser(u)
	c.load()
	return c
}

// load opens the page afresh, allows sound, and counts the tones and vibrations.
func (c *stagedConsole) load() {
	c.open(c.address)
	c.await("Hold to alert")
	evaluate[bool](c.browser, `{
		const start = OscillatorNode.prototype.start;
		OscillatorNode.prototype.start = function (at) { window.tones++; start.call(this, at); };
		navigator.vibrate = () => window.buzzes++;
		window.tones = window.buzzes = 0;
		true;
	}`)
	c.tap("h1")
}

// stage gives each status a serial in the name of an interface, which the page shows.
func (c *stagedConsole) stage(s api.Status) (serial string) {
	c.shown++
	serial = fmt.Sprintf("link%d:", c.shown)
	s.Time, s.User, s.Server.State = time.Now(), "sip:medic1@fire.example", api.ServerNone
	s.Groups = []api.Group{{ID: "sip:ops@x", Name: "ops", EmergencyGroup: true, Affiliation: "none"}}
	s.Interfaces = []api.Interface{{Name: fmt.Sprint("link", c.shown), State: "ready"}}
	s.Heard, s.Exercises, s.Warnings = append([]api.Heard{}, s.Heard...), []api.Exercise{}, []api.Warning{}
	c.agent.set(s)
	return serial
}

func (c *stagedConsole) show(s api.Status) { c.await(c.stage(s)) }

func (c *stagedConsole) hear(alerts ...api.Heard) { c.show(api.Status{Heard: alerts}) }

func ownAlert(id api.AlertID, canceller api.Member) *api.OwnAlert {
	none := []api.Confirmation{}
	alert := &api.OwnAlert{ID: id, Group: "sip:ops@x", State: api.Active, RaisedAt: time.Now(), CancelAcknowledgedBy: none, Responses: none}
	alert.AcknowledgedBy = []api.Confirmation{{Member: canceller}}
	if canceller.User != "" {
		alert.State, alert.CancelledAt, alert.CancelledBy = api.Cancelling, time.Now(), canceller.User
	}
	return alert
}

func TestConsoleOfNamedAlerts(t *testing.T) {
	page := openStagedConsole(t)
	const said = `document.getElementById("say-urgent").textContent`
	chief := api.Member{User: "sip:chief@fire.example", Name: "Chief Okafor"}

	t.Log("The user's own cancel is no news, and nothing sounds for a silent alert that another cancels.")
	page.show(api.Status{Alert: ownAlert("1", api.Member{User: "sip:medic1@FIRE.example"})})
	page.want("there is no banner", "overruled.hidden")
	page.show(api.Status{Emergency: true, Silent: true, Alert: ownAlert("2", api.Member{})})
	silent := ownAlert("3", chief)
	silent.Silent = true
	for _, alert := range []*api.OwnAlert{ownAlert("2", chief), silent} {
		page.show(api.Status{Alert: alert})
		page.want("it is shown", `!overruled.hidden && document.title == "mcue"`)
		page.want("nothing is heard", `hush.hidden && tones + buzzes == 0 && !`+said)
	}

	t.Log("Another's cancel is loud until it is read, and the next is loud again.")
	page.show(api.Status{Alert: ownAlert("4", chief)})
	page.await("Chief Okafor CANCELLED YOUR ALERT", "chief@fire.example", "hold EMERGENCY")
	page.want("it sounds, vibrates and is said", `tones > 0 && buzzes > 0 && `+said+`.includes("Chief Okafor CANCELLED")`)
	page.picture("cancelled-by-other", 390, 844)
	page.tap("#night")
	page.picture("cancelled-by-other-night", 390, 844)
	page.tap("#overruled-read")
	page.want("it ends, and the focus is kept", `overruled.hidden && hush.hidden && document.activeElement.id == "own-title"`)
	page.load()
	page.await("Your alert is cancelled, by Chief Okafor")
	page.want("it stays read", "overruled.hidden")
	page.show(api.Status{Alert: ownAlert("5", api.Member{User: announce.UserID(markup + strings.Repeat("W", 900))})})
	page.await(markup, "CANCELLED YOUR ALERT")
	page.want("the button stays in view", `document.getElementById("alert").getBoundingClientRect().top < innerHeight - 100`)
	page.want("text stays text, and fits", `!hush.hidden && !document.querySelector("img, b") && document.body.scrollWidth <= innerWidth`)
	page.show(api.Status{Emergency: true, Alert: ownAlert("6", api.Member{})})
	page.want("a new alert ends it", "overruled.hidden && hush.hidden")

	t.Log("A silence lasts when an alert gains its ID, and covers no other alert.")
	anonymous := api.Heard{Member: api.Member{User: "sip:ben@x"}, Group: "sip:ops@x", State: api.Active, FirstHeardAt: time.Now()}
	first, second, third := anonymous, anonymous, anonymous
	first.ID, second.ID, third.ID = "111111aa", "222222bb", "333333cc"
	page.hear(anonymous)
	page.tap("#hush")
	evaluate[bool](page.browser, "window.card = heard.firstChild, true")
	page.hear(first)
	page.want("it is the same card, still silent", "hush.hidden && heard.firstChild == card")
	page.hear(second)
	page.want("the alert that replaces it sounds", "!hush.hidden && heard.firstChild != card")
	page.tap("#hush")
	second.Response = &api.Response{Delivered: true}
	page.hear(second, third)
	page.await("alert 222222", "alert 333333")
	page.want("only one is answered", `!hush.hidden && [...document.querySelectorAll(".respond")].map(b => b.hidden) == "true,false"`)

	t.Log("The cancel of one alert is no all-clear.")
	second.State, second.EndedAt, second.CancelledBy = api.Cancelled, time.Now(), chief.User
	page.hear(third, second)
	page.await("by chief@fire.example", "They have another alert that is NOT cancelled.")
	page.want("it goes on sounding", `!hush.hidden && `+said+`.includes("NOT cancelled")`)
	page.picture("several-alerts", 390, 844)
}
